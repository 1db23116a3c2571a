//go:build !portable

package pages

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An imageFile is a file in memory with a snapshot's content. Mapping it over a guest's memory shares its pages among all
// instances, and lets the kernel tell which of them a request has written.
//
// wasmtime's pool believes that it knows how each of its slots is mapped: a module's own data from a file, and zeroes around
// that. It resets a slot by dropping pages. So the mapping of that data is moved aside, and is put back exactly as it was.
type imageFile struct {
	file *os.File
	// data is where wasmtime maps a file in the memory. It is the same in every instance of a module, and may be empty.
	data span
}

type span struct{ start, end int }

func newImageFile(memory []byte) (_ *imageFile, err error) {
	f := &imageFile{}
	if f.data, err = findFileMapping(memory); err != nil {
		return nil, err
	}
	descriptor, err := unix.MemfdCreate("runner-snapshot", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	f.file = os.NewFile(uintptr(descriptor), "snapshot")
	if err := errors.Join(f.write(memory), f.checkMovable()); err != nil {
		_ = f.file.Close()
		return nil, err
	}
	return f, nil
}

// checkMovable fails before Linux 5.13. There a file's mapping cannot be moved without leaving a hole, which another thread
// could map into.
func (f *imageFile) checkMovable() error {
	sample, err := unix.Mmap(int(f.file.Fd()), 0, pageSize, unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(sample) }()
	moved, err := span{0, pageSize}.moveAside(sample)
	if err != nil {
		return err
	}
	return unix.MunmapPtr(moved, uintptr(pageSize))
}

// write leaves a hole for each page of zeroes.
func (f *imageFile) write(memory []byte) error {
	total := len(memory) / pageSize
	for i := 0; i < total; i++ {
		first := i
		for i < total && !bytes.Equal(pageAt(memory, i), zeroes.content) {
			i++
		}
		if _, err := f.file.WriteAt(memory[first*pageSize:i*pageSize], int64(first*pageSize)); err != nil {
			return err
		}
	}
	return f.file.Truncate(int64(len(memory)))
}

// findFileMapping returns the part of a memory that is mapped from a file. It fails if there are several.
func findFileMapping(memory []byte) (found span, _ error) {
	maps, err := os.Open("/proc/self/maps")
	if err != nil {
		return found, err
	}
	defer maps.Close()
	base, lines := addressOf(memory), bufio.NewScanner(maps)
	for limit := base + uint64(len(memory)); lines.Scan(); {
		var start, end, inode uint64
		var ignored string
		if _, err := fmt.Sscanf(lines.Text(), "%x-%x %s %s %s %d", &start, &end, &ignored, &ignored, &ignored, &inode); err != nil {
			return found, err
		}
		switch {
		case inode == 0 || end <= base || start >= limit:
		case found != span{} || start < base || end > limit:
			return found, errors.New("the memory is not mapped as expected")
		default:
			found = span{int(start - base), int(end - base)}
		}
	}
	return found, lines.Err()
}

// moveAside moves a part of a memory's mapping to a new address. It stays in place too, without its written pages.
func (s span) moveAside(memory []byte) (aside unsafe.Pointer, err error) {
	if size := uintptr(s.end - s.start); size > 0 {
		aside, err = unix.MremapPtr(unsafe.Pointer(&memory[s.start]), size, nil, size, unix.MREMAP_MAYMOVE|unix.MREMAP_DONTUNMAP)
	}
	return aside, os.NewSyscallError("mremap", err)
}

func (s span) moveBack(aside unsafe.Pointer, memory []byte) (err error) {
	if size := uintptr(s.end - s.start); size > 0 {
		_, err = unix.MremapPtr(aside, size, unsafe.Pointer(&memory[s.start]), size, unix.MREMAP_MAYMOVE|unix.MREMAP_FIXED)
	}
	return os.NewSyscallError("mremap", err)
}

// mapOver is [Image.Install].
func (f *imageFile) mapOver(memory []byte) (uninstall func() error, _ error) {
	defer runtime.KeepAlive(f.file)
	nothing := func() error { return nil }
	if len(memory) == 0 {
		return nothing, nil
	}
	replace := func(descriptor, flags int) error {
		flags |= unix.MAP_PRIVATE | unix.MAP_FIXED | unix.MAP_NORESERVE
		_, err := unix.MmapPtr(descriptor, 0, unsafe.Pointer(&memory[0]), uintptr(len(memory)), unix.PROT_READ|unix.PROT_WRITE, flags)
		return os.NewSyscallError("mmap", err)
	}
	aside, err := f.data.moveAside(memory)
	if err != nil {
		return nothing, err
	}
	return func() error {
		if err := replace(-1, unix.MAP_ANON); err != nil {
			return err
		}
		return f.data.moveBack(aside, memory)
	}, replace(int(f.file.Fd()), 0)
}
