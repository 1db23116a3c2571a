//go:build !portable

package prefault

import (
	"bytes"
	"os"
	"syscall"
	"testing"
	"unsafe"
)

func TestPagesBecomeResidentAndKeepTheirBytes(t *testing.T) {
	region, err := syscall.Mmap(-1, 0, 4*step, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	if err := syscall.Mprotect(region[2*step:3*step], syscall.PROT_NONE); err != nil {
		t.Fatal(err)
	}
	_ = syscall.Madvise(region, syscall.MADV_NOHUGEPAGE) // A kernel may have none.
	region[1] = 7
	start := uintptr(unsafe.Pointer(&region[0]))
	populate(start+1, 4*step)

	resident := make([]byte, len(region)/os.Getpagesize())
	if _, _, failure := syscall.Syscall(syscall.SYS_MINCORE, start, 4*step, uintptr(unsafe.Pointer(&resident[0]))); failure != 0 {
		t.Fatal(failure)
	}
	half := len(resident) / 2
	if want := append(bytes.Repeat([]byte{1}, half), make([]byte, half)...); !bytes.Equal(resident, want) || region[1] != 7 {
		t.Errorf("the resident pages are %v, and the byte is %d", resident, region[1])
	}
}
