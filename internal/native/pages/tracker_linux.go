//go:build !portable

package pages

import (
	"cmp"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A pagemap is the kernel's account of this process's pages. It stays open for as long as the process lives.
type pagemap struct{ descriptor int }

// systemTrackers tries each tracker on a memory of its own. An emulator or a sandbox may answer and be wrong.
func systemTrackers() (working []Tracker) {
	descriptor, err := unix.Open("/proc/self/pagemap", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	for _, tracker := range []Tracker{pagemap{descriptor}.scan, pagemap{descriptor}.readEntries} {
		if findsOnlyWhatWasWritten(tracker) {
			working = append(working, tracker)
		}
	}
	return working
}

func findsOnlyWhatWasWritten(tracker Tracker) bool {
	memory, err := unix.Mmap(-1, 0, 3*pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Munmap(memory) }()
	memory[pageSize] = 1
	found := 0
	err = tracker(memory, func(first, end int) bool {
		for i := first; i < end; i++ {
			found |= 1 << i
		}
		return true
	})
	return err == nil && found == 0b010 && drop(memory) == nil && memory[pageSize] == 0
}

// drop makes pages show their backing again.
func drop(pages []byte) error {
	if len(pages) == 0 {
		return nil
	}
	return os.NewSyscallError("madvise", unix.Madvise(pages, unix.MADV_DONTNEED))
}

func addressOf(memory []byte) uint64 {
	return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(memory))))
}

// These are the kernel's pm_scan_arg and page_region.
type (
	scanRequest struct {
		size, flags, start, end, walkEnd, regions, regionCount, maxPages uint64
		inverted, required, anyOf, returned                              uint64
	}
	scanRegion struct{ start, end, _ uint64 }
	scanBuffer [256]scanRegion
)

// The kernel is given a buffer's address as a number, so the buffer must be on the heap, where it never moves.
var scanBuffers = sync.Pool{New: func() any { return new(scanBuffer) }}

// scan is the tracker of Linux 6.7 and later. A page may have been written if it is in memory or in swap, and is not a
// file's. That includes the shared page of zeroes, which the kernel can put in place of a copy.
func (p pagemap) scan(memory []byte, visit func(first, end int) bool) error {
	const pagemapScan = 0xc0606610
	const isFile, isPresent, isSwapped = 1 << 2, 1 << 3, 1 << 4
	regions := scanBuffers.Get().(*scanBuffer)
	defer scanBuffers.Put(regions)
	base := addressOf(memory)
	request := scanRequest{
		size: uint64(unsafe.Sizeof(scanRequest{})), walkEnd: base, end: base + uint64(len(memory)),
		regions: uint64(uintptr(unsafe.Pointer(regions))), regionCount: uint64(len(regions)),
		inverted: isFile, required: isFile, anyOf: isPresent | isSwapped,
	}
	for request.walkEnd < request.end {
		request.start = request.walkEnd
		count, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(p.descriptor), pagemapScan, uintptr(unsafe.Pointer(&request)))
		if errno != 0 {
			return os.NewSyscallError("scanning pages", errno)
		}
		if request.walkEnd <= request.start {
			return os.NewSyscallError("scanning pages", unix.EIO)
		}
		for _, region := range regions[:count] {
			if !visit(int(region.start-base)/pageSize, int(region.end-base)/pageSize) {
				return nil
			}
		}
	}
	return nil
}

// readEntries is the tracker of older kernels, which give a word for every page.
func (p pagemap) readEntries(memory []byte, visit func(first, end int) bool) error {
	const isFile, isSwapped, isPresent = 1 << 61, 1 << 62, 1 << 63
	const entrySize = 8
	var buffer [512]uint64
	total, firstEntry := len(memory)/pageSize, int64(addressOf(memory))/int64(pageSize)
	for done := 0; done < total; {
		entries := buffer[:min(len(buffer), total-done)]
		raw := unsafe.Slice((*byte)(unsafe.Pointer(&entries[0])), len(entries)*entrySize)
		if n, err := unix.Pread(p.descriptor, raw, (firstEntry+int64(done))*entrySize); n != len(raw) {
			return os.NewSyscallError("reading the page map", cmp.Or(err, error(unix.EIO)))
		}
		mayBeWritten := func(i int) bool {
			return i < len(entries) && entries[i]&(isPresent|isSwapped) != 0 && entries[i]&isFile == 0
		}
		for i := 0; i < len(entries); i++ {
			first := i
			for mayBeWritten(i) {
				i++
			}
			if i > first && !visit(done+first, done+i) {
				return nil
			}
		}
		done += len(entries)
	}
	return nil
}
