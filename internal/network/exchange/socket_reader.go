package exchange

import (
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// A socketReader reads what the kernel has at this moment, and never waits. So a guest's first poll sees bytes that
// have arrived and a peer that has closed, which is how database drivers test a connection before they use it again.
type socketReader struct {
	waiter *Waiter
	conn   *net.TCPConn
	// isWatching says that a goroutine will wake the guest when the socket becomes readable.
	isWatching atomic.Bool
}

// NewSocketReader returns a reader for [Waiter.Immediate]. Closing conn ends the goroutine that it may start.
func (w *Waiter) NewSocketReader(conn *net.TCPConn) io.Reader {
	return &socketReader{waiter: w, conn: conn}
}

func (r *socketReader) Read(p []byte) (int, error) {
	socket, err := r.conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var n int
	var readErr error
	if err := socket.Control(func(fd uintptr) { n, readErr = syscall.Read(int(fd), p) }); err != nil {
		return 0, err
	}
	switch {
	case readErr == syscall.EAGAIN || readErr == syscall.EINTR:
		r.wakeWhenReadable(socket)
		r.waiter.Expect("a socket")
		return 0, nil
	case readErr != nil:
		return 0, os.NewSyscallError("read", readErr)
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

func (r *socketReader) wakeWhenReadable(socket syscall.RawConn) {
	if r.isWatching.Swap(true) {
		return
	}
	r.waiter.Background(func() {
		_ = socket.Read(IsReadable) // The guest meets any error itself, at its next read.
		r.isWatching.Store(false)
		r.waiter.Wake()
	})
}

// IsReadable reports whether a read from a socket would return at once, with bytes, its end or an error.
func IsReadable(fd uintptr) bool {
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		if err != unix.EINTR {
			return ready > 0
		}
	}
}
