//go:build !portable

package hugepage

import (
	"os"
	"reflect"

	"golang.org/x/sys/unix"
)

func advise(buffer []byte) {
	toPageStart := int(-reflect.ValueOf(buffer).Pointer()) & (os.Getpagesize() - 1)
	_ = unix.Madvise(buffer[toPageStart:], unix.MADV_HUGEPAGE) // It is only a hint.
}
