// Package hugepage allocates the large buffers through which a module passes when it is compiled.
// With ordinary pages, faulting those in takes longer than all the rest of compiling an edited script.
package hugepage

// minSize is the size from which a buffer is sure to contain a whole huge page.
const minSize = 4 << 20

// Bytes is make([]byte, size), on huge pages if the system has them.
func Bytes(size int) []byte {
	buffer := make([]byte, size)
	if size >= minSize {
		advise(buffer)
	}
	return buffer
}

// Concat joins pieces in a buffer from [Bytes].
func Concat(pieces ...[]byte) []byte {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	joined := Bytes(size)[:0]
	for _, piece := range pieces {
		joined = append(joined, piece...)
	}
	return joined
}
