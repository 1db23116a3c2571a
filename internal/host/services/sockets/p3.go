package sockets

import (
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// p3Interfaces returns the interfaces of WASI 0.3.
func p3Interfaces() []wasi.Interface {
	functions := socketFunctions("tcp-socket", p3CreateTCPSocket, p3TCPMethods())
	maps.Copy(functions, socketFunctions("udp-socket", denied[addressFamily, *p3UDPSocket], p3UDPMethods()))
	return []wasi.Interface{{
		Name:      "wasi:sockets/types" + p3.Release,
		Resources: map[string]uint32{"tcp-socket": typeAsyncTCPSocket, "udp-socket": typeAsyncUDPSocket},
		Functions: wit.AllFallible[p3ErrorCode](functions),
	}, {
		Name: "wasi:sockets/ip-name-lookup" + p3.Release, Functions: map[string]any{"resolve-addresses": p3ResolveAddresses},
	}}
}

type (
	p3UDPSocket     struct{}
	p3ErrorCode     wit.Variant
	lookupErrorCode wit.Variant
)

type p3TCPSocket struct {
	*tcpSocket
	// Each direction has one stream.
	hasReceived, hasSent bool
}

func (*p3TCPSocket) ResourceType() uint32 { return typeAsyncTCPSocket }
func (*p3UDPSocket) ResourceType() uint32 { return typeAsyncUDPSocket }

func (p3ErrorCode) Cases() []wit.Variant {
	return p3.WithOther(strings.Fields(`access-denied not-supported invalid-argument out-of-memory timeout invalid-state
		address-not-bindable address-in-use remote-unreachable connection-refused connection-broken connection-reset
		connection-aborted datagram-too-large`)...)
}

func (lookupErrorCode) Cases() []wit.Variant {
	return p3.WithOther("access-denied", "invalid-argument", "name-unresolvable", "temporary-resolver-failure", "permanent-resolver-failure")
}

// caseOf returns an error's case among those of Code, or else other.
func caseOf[Code interface {
	wit.Cases
	~struct {
		Case    string
		Payload any
	}
}](err error) Code {
	name, cases := string(errorCodeOf(err)), Code{}.Cases()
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

type lookupResult = wit.Result[[]ipAddress, lookupErrorCode]

func p3ResolveAddresses(h *wasi.Host, name string) wit.Later[lookupResult] {
	started, err := lookUp(h, name)
	if err != nil {
		started = &lookup{Err: err}
	}
	return wit.Later[lookupResult]{Abandon: started.Drop, Poll: func() (lookupResult, abi.Progress) {
		if !started.Ready() {
			return lookupResult{}, abi.Waiting
		}
		if started.Drop(); started.Err != nil {
			return lookupResult{Failed: true, Err: caseOf[lookupErrorCode](started.Err)}, abi.Done
		}
		return lookupResult{Value: started.Addresses}, abi.Done
	}}
}

func p3CreateTCPSocket(h *wasi.Host, family addressFamily) (*p3TCPSocket, error) {
	socket, err := newSocket(h, family)
	return &p3TCPSocket{tcpSocket: socket}, err
}

func p3TCPMethods() map[string]any {
	methods := map[string]any{
		"connect": (*p3TCPSocket).connect, "receive": receive, "send": sendOnSocket,
		"bind": deniedWith[*p3TCPSocket, socketAddress, wit.Unit], "listen": denied[*p3TCPSocket, wit.Stream[*p3TCPSocket]],
	}
	addTCPMethods[*p3TCPSocket](methods, "get-")
	return methods
}

type socketStatus = wit.Result[wit.Unit, p3ErrorCode]

func (s *p3TCPSocket) connect(to socketAddress) wit.Later[socketStatus] {
	err := s.StartConnect(to)
	return wit.Later[socketStatus]{Abandon: s.AbortConnect, Poll: func() (status socketStatus, _ abi.Progress) {
		if err == nil && !s.Ready() {
			return status, abi.Waiting
		}
		if err == nil {
			err = s.FinishConnect()
		}
		if err != nil {
			status = socketStatus{Failed: true, Err: caseOf[p3ErrorCode](err)}
		}
		return status, abi.Done
	}}
}

func receive(h *wasi.Host, s *p3TCPSocket) p3.Reading[uint8, p3ErrorCode] {
	if !s.IsConnected() || s.hasReceived {
		return p3.FailedReading[uint8](h, errInvalidState, caseOf[p3ErrorCode])
	}
	s.hasReceived = true
	source, done := s.Receive()
	return p3.ReadFrom(h, source, func() {
		s.ShutDownReceive()
		done()
	}, caseOf[p3ErrorCode])
}

// sendOnSocket shuts the direction down when the stream ends. The future is written once the kernel has every byte.
func sendOnSocket(h *wasi.Host, s *p3TCPSocket, data wit.Stream[uint8]) wit.Future[socketStatus] {
	sent := &p3.Outcome{}
	if !s.IsConnected() || s.hasSent {
		data.Drop()
		sent.Settle(errInvalidState)
		return p3.Report(h, sent, caseOf[p3ErrorCode])
	}
	s.hasSent = true
	sink, done := s.Send()
	p3.Drain(h, data.Channel, sink, func(err error) {
		s.ShutDownSend()
		h.Store.Spawn(func() abi.Progress {
			_, flushed := sink.Available()
			if err == nil && flushed == nil {
				return abi.Waiting
			}
			if err == nil && flushed != io.EOF {
				err = flushed
			}
			sent.Settle(err)
			done()
			return abi.Done
		})
	})
	return p3.Report(h, sent, caseOf[p3ErrorCode])
}

func p3UDPMethods() map[string]any {
	type datagram struct {
		Data []byte
		From socketAddress
	}
	methods := map[string]any{
		"bind":       deniedWith[*p3UDPSocket, socketAddress, wit.Unit],
		"connect":    deniedWith[*p3UDPSocket, socketAddress, wit.Unit],
		"disconnect": denied[*p3UDPSocket, wit.Unit],
		"send":       wit.Async(func(*p3UDPSocket, wit.View, wit.Option[socketAddress]) error { return errAccessDenied }),
		"receive":    wit.Async(denied[*p3UDPSocket, datagram]),
	}
	addUDPMethods[*p3UDPSocket](methods, "get-")
	return methods
}
