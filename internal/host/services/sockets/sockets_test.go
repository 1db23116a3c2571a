package sockets

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func listen(t *testing.T) net.Listener {
	listener := wasitest.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// accept returns the other end of a connection that has been made.
func accept(t *testing.T, listener net.Listener) net.Conn {
	peer := wasitest.Must(listener.Accept())
	t.Cleanup(func() { _ = peer.Close() })
	wasitest.Must(0, peer.SetDeadline(time.Now().Add(30*time.Second)))
	return peer
}

func allowed(t *testing.T, rule string) (*wasi.Host, *wasitest.Log) {
	return wasitest.Begin(t, wasitest.Grant(t, Service, "allow-host="+rule))
}

func dial(h *wasi.Host, to net.Listener) (*tcpSocket, error) {
	s := wasitest.Must(newSocket(h, ipv4))
	wasitest.Must(0, s.StartConnect(socketAddressOf(to.Addr())))
	wasitest.Await(h, s)
	return s, s.FinishConnect()
}

func TestBytesGoBothWaysAndStreamsOutliveTheirSocket(t *testing.T) {
	t.Parallel()
	listener := listen(t)
	h, _ := allowed(t, "tcp://"+listener.Addr().String())
	s := wasitest.Must(dial(h, listener))
	peer := accept(t, listener)
	if got := wasitest.Must(s.address((*net.TCPConn).LocalAddr)).addrPort().String(); got != peer.RemoteAddr().String() {
		t.Errorf("its address is %s, and the peer sees %s", got, peer.RemoteAddr())
	}
	source, endReading := s.Receive()
	sink, endWriting := s.Send()
	s.Drop()
	wasitest.Must(0, h.WriteAll(sink, []byte("ping")))
	s.ShutDownSend()
	if got, err := io.ReadAll(peer); string(got) != "ping" || err != nil {
		t.Errorf("the peer got %q and %v", got, err)
	}
	wasitest.Must(io.WriteString(peer, "pong"))
	_ = peer.Close()
	if got, end := wasitest.ReadAll(source); got != "pong" || end != io.EOF {
		t.Errorf("the guest got %q and %v", got, end)
	}
	endReading()
	endWriting()
	if <-s.ctx.Done(); h.Context().Err() != nil {
		t.Error("the socket stayed open after its last use")
	}
}

func TestAConnectionGoesOnlyWhereARuleAllows(t *testing.T) {
	t.Parallel()
	listener, other := listen(t), listen(t)
	for rule, logged := range map[string]string{"tcp://" + other.Addr().String(): "connection denied", "tcp://*:*": "connection failed"} {
		h, log := allowed(t, rule)
		if s, err := dial(h, listener); !errors.Is(err, errAccessDenied) || s.IsConnected() || log.Count(logged) != 1 {
			t.Errorf("%s: got %v, and the log has %q", rule, err, log)
		}
	}
	h, _ := allowed(t, "http://"+listener.Addr().String())
	if _, err := newSocket(h, ipv4); !errors.Is(err, errAccessDenied) {
		t.Errorf("with a rule for HTTP: got %v", err)
	}
}

func TestASocketClosesWithItsRequest(t *testing.T) {
	t.Parallel()
	listener := listen(t)
	h, _ := allowed(t, "tcp://"+listener.Addr().String())
	wasitest.Must(dial(h, listener))
	peer, unused := accept(t, listener), wasitest.Must(newSocket(h, ipv4))
	_ = h.End(nil)
	if _, err := peer.Read(make([]byte, 1)); err != io.EOF {
		t.Errorf("the peer got %v", err)
	}
	wasitest.Next(t, h)
	if err := unused.StartConnect(socketAddressOf(listener.Addr())); !errors.Is(err, errInvalidState) {
		t.Errorf("a socket of the request before: got %v", err)
	}
	if _, err := dial(h, listener); err != nil {
		t.Errorf("a new socket: got %v", err)
	}
}

func TestTheLimitOnSocketsHoldsFromBothSides(t *testing.T) {
	t.Parallel()
	inRequest, _ := allowed(t, "tcp://127.0.0.1:1")
	command := wasi.NewCommandHost(t.Context(), nil, wasi.Streams{}, inRequest.Grants, wasitest.Process().Log)
	defer command.Close()
	for h, limit := range map[*wasi.Host]int{inRequest: 64, command: 4096} {
		var last *tcpSocket
		for range limit {
			last = wasitest.Must(newSocket(h, ipv4))
		}
		_, over := newSocket(h, ipv4)
		last.Drop()
		if _, again := newSocket(h, ipv4); !errors.Is(over, errSocketLimit) || again != nil {
			t.Errorf("with %d open: got %v, and after a drop %v", limit, over, again)
		}
	}
}

func TestConnectingInWASI02GoesStepByStep(t *testing.T) {
	t.Parallel()
	listener := listen(t)
	h, _ := allowed(t, "tcp://"+listener.Addr().String())
	s, to := wasitest.Must(p2CreateTCPSocket(h, ipv4)), socketAddressOf(listener.Addr())
	finish := func() error {
		wasitest.Await(h, s)
		_, err := s.finishConnect()
		return err
	}
	got := []error{
		finish(), s.shutDown("both"),
		s.startConnect(nil, socketAddressOf(&net.TCPAddr{IP: net.IPv6loopback, Port: 1})),
		s.startConnect(nil, socketAddressOf(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})),
		s.startConnect(nil, to), s.startConnect(nil, to), finish(), s.startConnect(nil, to), s.shutDown("both"),
	}
	want := []error{errNotInProgress, errInvalidState, errInvalidArgument, errInvalidArgument, nil, wit.Case("concurrency-conflict"), nil, errInvalidState, nil}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestASocketOfWASI03ConnectsOnce(t *testing.T) {
	t.Parallel()
	listener := listen(t)
	h, _ := allowed(t, "tcp://"+listener.Addr().String())
	s := wasitest.Must(p3CreateTCPSocket(h, ipv4))
	for _, want := range []string{"", "invalid-state"} {
		if got := wasitest.Finish(h, s.connect(socketAddressOf(listener.Addr())).Poll); got.Err.Case != want || !s.IsConnected() {
			t.Errorf("got %v, want %q", got, want)
		}
	}
}

func TestOnlyAnAllowedNameIsLookedUp(t *testing.T) {
	t.Parallel()
	h, _ := allowed(t, "tcp://localhost:1")
	for name, want := range map[string]string{"other.localhost": "access-denied", "no name": "invalid-argument", "[localhost]": "invalid-argument"} {
		if got := wasitest.Finish(h, p3ResolveAddresses(h, name).Poll); got.Err.Case != want {
			t.Errorf("%q: got %v, want %s", name, got, want)
		}
	}
	for name, want := range map[string]string{"localhost": "127.0.0.1", "[::1]": "::1"} {
		l := wasitest.Must(lookUp(h, name))
		wasitest.Await(h, l)
		charged := l.charge.Bytes()
		if l.Drop(); !slices.Contains(l.Addresses, ipAddressOf(netip.MustParseAddr(want))) || (charged > 0) != (name == "localhost") || l.charge.Bytes() != 0 {
			t.Errorf("%s: got %v and %v, for a charge of %d that is now %d", name, l.Addresses, l.Err, charged, l.charge.Bytes())
		}
	}
}

func TestABufferSizeIsClamped(t *testing.T) {
	t.Parallel()
	methods, s := map[string]any{}, &tcpSocket{}
	addTCPMethods[*tcpSocket](methods, "")
	get, set := methods["send-buffer-size"].(func(*tcpSocket) (uint64, error)), methods["set-send-buffer-size"].(func(*tcpSocket, uint64) error)
	for given, want := range map[uint64]uint64{1: 1, 1 << 20: 1 << 20, 1<<20 + 1: 1 << 20} {
		if err, zero := set(s, given), set(s, 0); err != nil || !errors.Is(zero, errInvalidArgument) || wasitest.Must(get(s)) != want {
			t.Errorf("%d: got %d and %v, and %v for zero", given, wasitest.Must(get(s)), err, zero)
		}
	}
}

func TestErrorsGetTheirCodes(t *testing.T) {
	t.Parallel()
	for err, want := range map[error]wit.Case{
		outbound.ErrProhibited: errAccessDenied, syscall.ECONNREFUSED: "connection-refused", syscall.ECONNRESET: "connection-reset",
		syscall.ENETUNREACH: "remote-unreachable", syscall.EMFILE: errSocketLimit, net.ErrClosed: "connection-aborted", os.ErrDeadlineExceeded: "timeout",
		&net.DNSError{IsNotFound: true}: "name-unresolvable", &net.DNSError{}: "temporary-resolver-failure", io.ErrNoProgress: errUnknown,
	} {
		if got := errorCodeOf(&net.OpError{Op: "dial", Err: err}); got != want {
			t.Errorf("%v: got %s, want %s", err, got, want)
		}
	}
	if got := caseOf[p3ErrorCode](fmt.Errorf("%w", errSocketLimit)); got.Case != "other" || got.Payload != wit.Some("new-socket-limit") {
		t.Errorf("a code that 0.3 lacks became %v", got)
	}
}
