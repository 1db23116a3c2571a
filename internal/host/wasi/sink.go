package wasi

import (
	"time"

	"github.com/runner/runner/internal/network/exchange"
)

// A Sink is where a guest's bytes go.
type Sink interface {
	// Available returns how much may be written now. io.EOF says that nobody reads.
	Available() (int, error)
	// Put must not keep p.
	Put(p []byte) error
}

// sinkFunc is a sink that never has to wait.
type sinkFunc func(p []byte) error

func (sinkFunc) Available() (int, error) { return exchange.PipeCapacity, nil }
func (f sinkFunc) Put(p []byte) error    { return f(p) }

// Writable is the [Event] that a sink can take more bytes or has failed.
type Writable struct{ Sink }

// Ready implements [Event].
func (w Writable) Ready() bool {
	available, err := w.Available()
	return available > 0 || err != nil
}

// WriteAll blocks until the sink has taken all of data.
func (h *Host) WriteAll(to Sink, data []byte) error {
	for {
		available, err := to.Available()
		if err == nil && available == 0 {
			h.Sleep(time.Time{})
			continue
		}
		n := min(available, len(data))
		if err == nil && n > 0 {
			err = to.Put(data[:n])
		}
		if err != nil || n == len(data) {
			return err
		}
		data = data[n:]
	}
}
