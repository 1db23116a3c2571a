package p3

import (
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

// sockets lets guests look up names and connect over TCP. Binding, listening and UDP are denied, and are here for their types.
func sockets() []Interface {
	functions := socketFunctions("tcp-socket", createTCPSocket, tcpMethods())
	maps.Copy(functions, socketFunctions("udp-socket", wasi.Denied[wasi.AddressFamily, *udpSocket], udpMethods()))
	return []Interface{{
		Name:      "wasi:sockets/types" + version,
		Resources: map[string]uint32{"tcp-socket": wasi.TypeAsyncTCPSocket, "udp-socket": wasi.TypeAsyncUDPSocket},
		Functions: wit.AllFallible[socketErrorCode](functions),
	}, {
		Name: "wasi:sockets/ip-name-lookup" + version, Functions: map[string]any{"resolve-addresses": resolveAddresses},
	}}
}

type (
	udpSocket       struct{}
	socketErrorCode wit.Variant
	lookupErrorCode wit.Variant
)

type tcpSocket struct {
	*wasi.TCPSocket
	// Each direction has one stream.
	hasReceived, hasSent bool
}

func (*tcpSocket) ResourceType() uint32 { return wasi.TypeAsyncTCPSocket }
func (*udpSocket) ResourceType() uint32 { return wasi.TypeAsyncUDPSocket }

func (socketErrorCode) Cases() []wit.Variant {
	return withOther(strings.Fields(`access-denied not-supported invalid-argument out-of-memory timeout invalid-state
		address-not-bindable address-in-use remote-unreachable connection-refused connection-broken connection-reset
		connection-aborted datagram-too-large`)...)
}

func (lookupErrorCode) Cases() []wit.Variant {
	return withOther("access-denied", "invalid-argument", "name-unresolvable", "temporary-resolver-failure", "permanent-resolver-failure")
}

// caseOf returns an error's case among those of Code, or else other.
func caseOf[Code interface {
	wit.Cases
	~struct {
		Case    string
		Payload any
	}
}](err error) Code {
	name, cases := string(wasi.SocketErrorCode(err)), Code{}.Cases()
	if at := slices.IndexFunc(cases, func(c wit.Variant) bool { return c.Case == name }); at >= 0 {
		return Code(cases[at])
	}
	return Code(wit.Variant{Case: "other", Payload: wit.Some(name)})
}

func socketFunctions(resource string, create any, methods map[string]any) map[string]any {
	functions := map[string]any{"[static]" + resource + ".create": create}
	for name, fn := range methods {
		functions["[method]"+resource+"."+name] = fn
	}
	return functions
}

type lookupResult = wit.Result[[]wasi.IPAddress, lookupErrorCode]

func resolveAddresses(h *Host, name string) wit.Later[lookupResult] {
	lookup, err := h.LookUp(name)
	if err != nil {
		lookup = &wasi.Lookup{Err: err}
	}
	return wit.Later[lookupResult]{Abandon: lookup.Drop, Poll: func() (lookupResult, abi.Progress) {
		if !lookup.Ready() {
			return lookupResult{}, abi.Waiting
		}
		if lookup.Drop(); lookup.Err != nil {
			return lookupResult{Failed: true, Err: caseOf[lookupErrorCode](lookup.Err)}, abi.Done
		}
		return lookupResult{Value: lookup.Addresses}, abi.Done
	}}
}

func createTCPSocket(h *Host, family wasi.AddressFamily) (*tcpSocket, error) {
	socket, err := h.NewTCPSocket(family)
	return &tcpSocket{TCPSocket: socket}, err
}

func tcpMethods() map[string]any {
	methods := map[string]any{
		"connect": (*tcpSocket).connect, "receive": receive, "send": sendOnSocket,
		"bind": wasi.DeniedWith[*tcpSocket, wasi.SocketAddress, wit.Unit], "listen": wasi.Denied[*tcpSocket, wit.Stream[*tcpSocket]],
	}
	wasi.AddTCPMethods[*tcpSocket](methods, "get-")
	return methods
}

type socketStatus = wit.Result[wit.Unit, socketErrorCode]

func (s *tcpSocket) connect(to wasi.SocketAddress) wit.Later[socketStatus] {
	err := s.StartConnect(to)
	return wit.Later[socketStatus]{Abandon: s.AbortConnect, Poll: func() (status socketStatus, _ abi.Progress) {
		if err == nil && !s.Ready() {
			return status, abi.Waiting
		}
		if err == nil {
			err = s.FinishConnect()
		}
		if err != nil {
			status = socketStatus{Failed: true, Err: caseOf[socketErrorCode](err)}
		}
		return status, abi.Done
	}}
}

func receive(h *Host, s *tcpSocket) reading[uint8, socketErrorCode] {
	if !s.IsConnected() || s.hasReceived {
		return failedReading[uint8](h, wasi.ErrInvalidState, caseOf[socketErrorCode])
	}
	s.hasReceived = true
	source, done := s.Receive()
	received := &feed{source: source, release: func() {
		s.ShutDownReceive()
		done()
	}}
	return reading[uint8, socketErrorCode]{received.stream(h), report(h, &received.end, caseOf[socketErrorCode])}
}

// sendOnSocket shuts the direction down when the stream ends. The future is written once the kernel has every byte.
func sendOnSocket(h *Host, s *tcpSocket, data bytes) wit.Future[socketStatus] {
	sent := &outcome{}
	if !s.IsConnected() || s.hasSent {
		data.Drop()
		sent.settle(wasi.ErrInvalidState)
		return report(h, sent, caseOf[socketErrorCode])
	}
	s.hasSent = true
	sink, done := s.Send()
	drain(h, data, sink, func(err error) {
		s.ShutDownSend()
		h.Store.Spawn(func() abi.Progress {
			_, flushed := sink.Available()
			if err == nil && flushed == nil {
				return abi.Waiting
			}
			if err == nil && flushed != io.EOF {
				err = flushed
			}
			sent.settle(err)
			done()
			return abi.Done
		})
	})
	return report(h, sent, caseOf[socketErrorCode])
}

func udpMethods() map[string]any {
	type datagram struct {
		Data []byte
		From wasi.SocketAddress
	}
	methods := map[string]any{
		"bind":       wasi.DeniedWith[*udpSocket, wasi.SocketAddress, wit.Unit],
		"connect":    wasi.DeniedWith[*udpSocket, wasi.SocketAddress, wit.Unit],
		"disconnect": wasi.Denied[*udpSocket, wit.Unit],
		"send":       wit.Async(func(*udpSocket, wit.View, wit.Option[wasi.SocketAddress]) error { return wasi.ErrAccessDenied }),
		"receive":    wit.Async(wasi.Denied[*udpSocket, datagram]),
	}
	wasi.AddUDPMethods[*udpSocket](methods, "get-")
	return methods
}
