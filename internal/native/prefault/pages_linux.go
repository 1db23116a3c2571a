package prefault

import (
	"encoding/binary"
	"os"
	"reflect"

	"golang.org/x/sys/unix"
)

// writtenPages reports for each page whether this process has a private copy of it. It returns nil if the kernel does
// not tell.
func writtenPages(memory []byte) []bool {
	const entrySize = 8
	const present, fileBacked, exclusive = 1 << 63, 1 << 61, 1 << 56
	pagemap, err := os.Open("/proc/self/pagemap")
	if err != nil {
		return nil
	}
	defer pagemap.Close()
	pageSize := os.Getpagesize()
	written := make([]bool, len(memory)/pageSize)
	entries := make([]byte, len(written)*entrySize)
	if _, err := pagemap.ReadAt(entries, int64(reflect.ValueOf(memory).Pointer())/int64(pageSize)*entrySize); err != nil {
		return nil
	}
	for page := range written {
		written[page] = binary.NativeEndian.Uint64(entries[page*entrySize:])&(present|fileBacked|exclusive) == present|exclusive
	}
	return written
}

// populate faults pages in for writing, and reports whether that worked. It does not before Linux 5.14.
func populate(pages []byte) bool { return unix.Madvise(pages, unix.MADV_POPULATE_WRITE) == nil }
