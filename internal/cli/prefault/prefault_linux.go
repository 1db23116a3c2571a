//go:build !portable

package prefault

import (
	"syscall"
	"unsafe"
)

const (
	// heapAtStart is about how much a start allocates.
	heapAtStart = 2560 << 10
	// step keeps each call short, because one holds a lock that mapping memory needs too.
	step = 128 << 10
	// populateWrite is MADV_POPULATE_WRITE, from Linux 5.14. It changes no byte.
	populateWrite = 23
)

// landmark is on the heap, which grows upwards from about there.
var landmark *[1 << 10]byte

func init() {
	landmark = new([1 << 10]byte)
	go populate(uintptr(unsafe.Pointer(landmark)), heapAtStart)
}

// populate makes the pages from an address on resident. It stops at the first that is not mapped for writing.
func populate(from, size uintptr) {
	from &^= uintptr(syscall.Getpagesize() - 1)
	for at := from; at < from+size; at += step {
		if _, _, failure := syscall.Syscall(syscall.SYS_MADVISE, at, step, populateWrite); failure != 0 {
			return
		}
	}
}
