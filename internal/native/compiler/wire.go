package compiler

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"

	"github.com/runner/runner/internal/base/hugepage"
)

const maxHead, maxBody = 16 << 20, 16 << 30

// A request goes to the child with the input, and a reply comes back with the output.
type request struct {
	Job
	// Release must be the child's own, in case the program's file has been replaced.
	Release string
}

// A reply is the child's answer. Success is stated in Done and never inferred from an empty Refusal, because a guest
// can influence the text of wasmtime's message.
type reply struct {
	Done    bool
	Refusal string
}

// send writes two sizes, a head as JSON, and a body.
func send(to io.Writer, head any, body []byte) error {
	text, err := json.Marshal(head)
	if err != nil {
		return err
	}
	sizes := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(len(text))), uint64(len(body)))
	if _, err := to.Write(append(sizes, text...)); err != nil || len(body) == 0 {
		return err
	}
	_, err = to.Write(body)
	return err
}

func receive(from io.Reader, head any) (body []byte, err error) {
	var sizes [2]uint64
	if err := binary.Read(from, binary.LittleEndian, &sizes); err != nil {
		return nil, err
	}
	if sizes[0] > maxHead || sizes[1] > maxBody {
		return nil, errors.New("a message is too large")
	}
	text, body := make([]byte, sizes[0]), hugepage.Bytes(int(sizes[1]))
	if _, err := io.ReadFull(from, text); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(from, body); err != nil {
		return nil, err
	}
	return body, json.Unmarshal(text, head)
}
