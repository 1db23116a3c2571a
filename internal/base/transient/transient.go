// Package transient tells the failures that may pass by themselves, and so are worth another try, from those that need
// a change. Code that knows a failure to be transient wraps it with [Mark], and code that retries asks [Is].
package transient

import (
	"errors"
	"io"
	"net"
	"slices"
	"syscall"
)

type marked struct{ error }

func (m marked) Unwrap() error { return m.error }

// Mark returns err as a failure that is worth another try.
func Mark(err error) error { return marked{err} }

var shortages = []syscall.Errno{syscall.EAGAIN, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOSPC, syscall.EIO, syscall.ESTALE}

// Is reports whether err is marked, is a timeout or a failure of the network, or says that the system is short of a
// resource.
func Is(err error) bool {
	_, isMarked := errors.AsType[marked](err)
	errno, _ := errors.AsType[syscall.Errno](err)
	timeout, _ := errors.AsType[net.Error](err)
	network, _ := errors.AsType[*net.OpError](err)
	isTimeout := timeout != nil && timeout.Timeout()
	isNetwork := network != nil && network.Op != "remote error" // A remote error is a TLS alert, which would recur.
	return isMarked || isTimeout || isNetwork || slices.Contains(shortages, errno) || errors.Is(err, io.ErrUnexpectedEOF)
}
