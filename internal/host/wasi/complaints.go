package wasi

import (
	"bytes"
	"errors"
	"slices"
)

// complaints are failures that a guest's runtime tells only its standard error. A guest
// that writes such text for another reason can mislead only its own request.
type complaints struct{ ofBrokenStream, ofMemory bool }

// When a body's stream throws, JavaScript's engine writes this and then finishes the body as if all were well.
const brokenStreamWarning = "Warning: body ReadableStream closed during body streaming"

// These are how Rust, Go, JavaScript, C++ and Python say that an allocation has failed.
var outOfMemoryTexts = []string{"memory allocation of ", "out of memory", "bad_alloc", "MemoryError"}

var errBrokenStream = errors.New("the stream of the guest's body threw an exception")

func (c *complaints) noteComplaints(written []byte) {
	const looked = 4 << 10 // Each of these is a short write.
	written = written[:min(len(written), looked)]
	c.ofBrokenStream = c.ofBrokenStream || bytes.HasPrefix(written, []byte(brokenStreamWarning))
	c.ofMemory = c.ofMemory || slices.ContainsFunc(outOfMemoryTexts, func(text string) bool { return bytes.Contains(written, []byte(text)) })
}

// TakeBrokenStream returns why the body that the guest is about to finish is incomplete, if it has said so.
func (h *Host) TakeBrokenStream() error {
	if !h.output.ofBrokenStream {
		return nil
	}
	h.output.ofBrokenStream = false
	return errBrokenStream
}

// ComplainedOfMemory reports whether the guest has said, during this request, that it ran out of memory.
func (h *Host) ComplainedOfMemory() bool { return h.output.ofMemory }
