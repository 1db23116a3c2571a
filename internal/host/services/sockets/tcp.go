package sockets

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
)

var errManySockets = errors.New("the guest has as many sockets open as it may")

// requestSockets are those of one request, and close with it.
type requestSockets struct {
	ctx    context.Context
	cancel context.CancelFunc
	// open counts a socket until its descriptor is closed, which may be after the guest has dropped it.
	open atomic.Int32
}

func newRequestSockets(h *wasi.Host) *requestSockets {
	all := &requestSockets{}
	all.ctx, all.cancel = context.WithCancel(h.Context())
	return all
}

// Close implements [wasi.RequestState].
func (all *requestSockets) Close() { all.cancel() }

type socketState int

const (
	unconnected socketState = iota
	connecting
	connected
	failed
)

// A tcpSocket is a client's. It has no descriptor before it connects. It is an [wasi.Event] for that.
type tcpSocket struct {
	host       *wasi.Host
	family     addressFamily
	options    socketOptions
	hadOptions bool // since it has connected
	state      socketState
	// users are the guest's handle and the two streams, which may outlive that.
	users int
	// close frees the descriptor, on any goroutine. The end of the request does so too.
	close context.CancelFunc
	ctx   context.Context

	dialled chan dialResult
	outcome dialResult
	writer  *exchange.SocketWriter
	// These say that the guest has shut that direction down.
	receiveIsShut, sendIsShut bool
}

type dialResult struct {
	conn *net.TCPConn
	err  error
}

// newSocket returns an unconnected socket, unless the guest has no rule for sockets at all or has too many open.
func newSocket(h *wasi.Host, family addressFamily) (*tcpSocket, error) {
	if !outbound.AllowsTCP(wasi.GrantOf[grant](h).rules) {
		return nil, failureReporter(h)("", outbound.ErrDenied)
	}
	all := wasi.ForRequest(h, newRequestSockets)
	if all.open.Load() >= maxSockets(h) {
		_ = failureReporter(h)("", errManySockets)
		return nil, errSocketLimit
	}
	all.open.Add(1)
	s := &tcpSocket{host: h, family: family, users: 1}
	var cancel context.CancelFunc
	s.ctx, cancel = context.WithCancel(all.ctx)
	s.close = sync.OnceFunc(func() {
		cancel()
		all.open.Add(-1)
	})
	return s, nil
}

// Socket lets each version's resource stand for the socket that it embeds.
func (s *tcpSocket) Socket() *tcpSocket { return s }

// Drop gives up one use. The last closes the socket, once what was written has gone.
func (s *tcpSocket) Drop() {
	switch s.users--; {
	case s.users > 0:
	case s.writer != nil:
		conn := s.outcome.conn
		s.writer.WhenFlushed(func() {
			_ = conn.Close()
			s.close()
		})
	default:
		s.close()
	}
}

// StartConnect checks what can be checked at once. The rules may need a look-up, so they come with the result.
func (s *tcpSocket) StartConnect(to socketAddress) error {
	remote := to.addrPort()
	switch ip := remote.Addr(); {
	case s.state != unconnected || s.ctx.Err() != nil:
		return errInvalidState
	case to.Case != string(s.family), remote.Port() == 0, ip.IsUnspecified(), ip.IsMulticast(), ip.Is4In6(), ip == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return errInvalidArgument
	}
	s.state, s.dialled = connecting, make(chan dialResult, 1)
	network, options, report := networkOf(s.host), s.options, failureReporter(s.host)
	s.host.Background(func() {
		conn, err := network.Dial(s.ctx, remote, func(fd uintptr) { options.apply(fd, s.family) })
		switch {
		case err == nil:
			bug.AfterDone(s.ctx, func() { _ = conn.Close() }, nil)
		case s.ctx.Err() == nil:
			err = report(remote.String(), err)
		default:
			err = errorCodeOf(net.ErrClosed)
		}
		s.dialled <- dialResult{conn, err}
		s.host.Wake()
	})
	return nil
}

// Ready reports whether no attempt to connect is under way.
func (s *tcpSocket) Ready() bool {
	if s.dialled != nil {
		select {
		case s.outcome = <-s.dialled:
			s.dialled = nil
		default:
			s.host.Expect("a socket to connect")
		}
	}
	return s.dialled == nil
}

// IsConnecting reports whether StartConnect has been called and FinishConnect has not.
func (s *tcpSocket) IsConnecting() bool { return s.state == connecting }

// IsConnected stays true after the peer has gone.
func (s *tcpSocket) IsConnected() bool { return s.state == connected }

// FinishConnect returns the outcome of StartConnect. It may be called only once the socket is Ready.
func (s *tcpSocket) FinishConnect() error {
	if s.outcome.err != nil {
		s.state = failed
		return s.outcome.err
	}
	s.state, s.writer = connected, s.host.NewSocketWriter(s.outcome.conn)
	s.applyOptions() // Some may have been set meanwhile.
	return nil
}

// AbortConnect leaves the socket closed.
func (s *tcpSocket) AbortConnect() {
	s.state = failed
	s.close()
}

// Receive returns the incoming bytes of a socket, which must be connected. The caller calls done when it reads no
// more.
func (s *tcpSocket) Receive() (source exchange.Source, done func()) {
	s.users++
	source = s.host.Immediate(socketReader{s, s.host.NewSocketReader(s.outcome.conn)})
	return source, func() {
		source.Close()
		s.Drop()
	}
}

type socketReader struct {
	*tcpSocket
	from io.Reader
}

func (r socketReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	switch {
	case r.receiveIsShut:
		return 0, io.EOF
	case err != nil && err != io.EOF:
		err = errorCodeOf(err) // Its text has addresses.
	}
	return n, err
}

// Send returns the sink of a socket, which must be connected. The caller calls done when it writes no more.
func (s *tcpSocket) Send() (sink wasi.Sink, done func()) {
	s.users++
	return socketSink{s}, s.Drop
}

type socketSink struct{ *tcpSocket }

func (s socketSink) Available() (int, error) {
	available, err := s.writer.Available()
	switch {
	case err != nil:
		return 0, errorCodeOf(err)
	case s.sendIsShut && available > 0:
		return 0, io.EOF
	}
	return available, nil
}

func (s socketSink) Put(p []byte) error {
	if err := s.writer.Put(p); err != nil {
		return errorCodeOf(err)
	}
	return nil
}

// ShutDownReceive ends reading from a socket, which must be connected.
func (s *tcpSocket) ShutDownReceive() {
	s.receiveIsShut = true
	_ = s.outcome.conn.CloseRead()
}

// ShutDownSend ends writing to a socket, which must be connected. The peer gets all that was written first.
func (s *tcpSocket) ShutDownSend() {
	if conn := s.outcome.conn; !s.sendIsShut {
		s.sendIsShut = true
		s.writer.WhenFlushed(func() { _ = conn.CloseWrite() })
	}
}

func (s *tcpSocket) address(of func(*net.TCPConn) net.Addr) (socketAddress, error) {
	if !s.IsConnected() {
		return socketAddress{}, errInvalidState
	}
	return socketAddressOf(of(s.outcome.conn)), nil
}
