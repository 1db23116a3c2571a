// Package transient tells the failures that may pass by themselves from those that need a change.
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

// Is reports whether err is marked, comes from the network, or is a shortage of the system's.
func Is(err error) bool {
	_, isMarked := errors.AsType[marked](err)
	errno, _ := errors.AsType[syscall.Errno](err)
	timeout, _ := errors.AsType[net.Error](err)
	network, _ := errors.AsType[*net.OpError](err)
	return isMarked || slices.Contains(shortages, errno) || errors.Is(err, io.ErrUnexpectedEOF) || timeout != nil && timeout.Timeout() ||
		network != nil && network.Op != "remote error" // That is a TLS alert.
}
