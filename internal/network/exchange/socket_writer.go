package exchange

import (
	"bytes"
	"net"
	"syscall"
)

// A SocketWriter writes a guest's bytes to a socket without blocking the guest. What the
// kernel does not take at once is written by another goroutine, and nothing more may be written meanwhile.
type SocketWriter struct {
	waiter *Waiter
	conn   *net.TCPConn
	// pending is nil unless that goroutine has been started and its result not taken.
	pending chan error
	err     error
}

// NewSocketWriter returns a writer whose waits end when conn is closed.
func (w *Waiter) NewSocketWriter(conn *net.TCPConn) *SocketWriter {
	return &SocketWriter{waiter: w, conn: conn}
}

// Available returns how much may be written now. If that is nothing, the guest will be woken when it changes.
func (s *SocketWriter) Available() (int, error) {
	if s.pending != nil {
		select {
		case s.err = <-s.pending:
			s.pending = nil
		default:
			s.waiter.Expect("a socket")
			return 0, nil
		}
	}
	if s.err != nil {
		return 0, s.err
	}
	return PipeCapacity, nil
}

// Put may be called only if Available has returned more than 0. It does not keep p.
func (s *SocketWriter) Put(p []byte) error {
	socket, err := s.conn.SyscallConn()
	if err == nil {
		err = socket.Write(func(fd uintptr) (done bool) {
			if n, err := syscall.Write(int(fd), p); err == nil {
				p = p[n:]
			}
			return true // The next write meets any error again, and knows which ones are final.
		})
	}
	if s.err = err; err != nil || len(p) == 0 {
		return err
	}
	charge := s.waiter.Budget.Data()
	charge.Set(len(p))
	rest, pending := bytes.Clone(p), make(chan error, 1)
	s.pending = pending
	s.waiter.Background(func() {
		_, err := s.conn.Write(rest)
		charge.Release()
		pending <- err
		s.waiter.Wake()
	})
	return nil
}

// WhenFlushed calls then, perhaps on another goroutine, once the kernel has all that was put or a write has failed.
func (s *SocketWriter) WhenFlushed(then func()) {
	if s.pending == nil {
		then()
		return
	}
	earlier, pending := s.pending, make(chan error, 1)
	s.pending = pending
	s.waiter.Background(func() {
		err := <-earlier
		then()
		pending <- err
		s.waiter.Wake()
	})
}
