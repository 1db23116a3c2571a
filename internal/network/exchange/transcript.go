package exchange

import (
	"errors"
	"strings"
	"sync"
)

// maxTranscript is how much of the end of a guest's standard error is kept.
const maxTranscript = 16 << 10

var errEmptyFailure = errors.New("the guest answered 500 with no body")

// A Transcript is what a guest has written to its standard error, for an error page. The guest writes it while the handler
// reads it. A nil one keeps nothing.
type Transcript struct {
	mu   sync.Mutex
	text []byte
}

// Add appends to the transcript.
func (t *Transcript) Add(written []byte) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, written[max(len(written)-maxTranscript, 0):]...)
	t.text = t.text[max(len(t.text)-maxTranscript, 0):]
}

func (t *Transcript) String() string {
	if t == nil {
		return ""
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.TrimSpace(strings.ToValidUTF8(string(t.text), "\uFFFD"))
}
