package sockets

import (
	"maps"
	"strings"

	"github.com/runner/runner/internal/host/p2"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

const (
	errWouldBlock    wit.Case = "would-block"
	errNotInProgress wit.Case = "not-in-progress"
)

// p2Interfaces returns the interfaces of WASI 0.2.
func p2Interfaces() []wasi.Interface {
	named := func(name string, resources map[string]uint32, functions ...map[string]any) wasi.Interface {
		all := map[string]any{}
		for _, more := range functions {
			maps.Copy(all, more)
		}
		return wasi.Interface{Name: "wasi:sockets/" + name + p2.Release, Resources: resources, Functions: wit.AllFallible[p2ErrorCode](all)}
	}
	return []wasi.Interface{
		named("network", map[string]uint32{"network": typeNetwork}),
		named("instance-network", nil, map[string]any{"instance-network": func() *network { return &network{} }}),
		named("tcp-create-socket", nil, map[string]any{"create-tcp-socket": p2CreateTCPSocket}),
		named("udp-create-socket", nil, map[string]any{"create-udp-socket": denied[addressFamily, *p2UDPSocket]}),
		named("ip-name-lookup", map[string]uint32{"resolve-address-stream": typeResolveAddressStream},
			map[string]any{"resolve-addresses": p2ResolveAddresses},
			methods("resolve-address-stream", map[string]any{
				"resolve-next-address": (*addressStream).next,
				"subscribe":            func(s *addressStream) *p2.Pollable { return p2.On(&s.Family, s.lookup) },
			})),
		named("tcp", map[string]uint32{"tcp-socket": typeTCPSocket}, p2TCPMethods()),
		named("udp", map[string]uint32{
			"udp-socket": typeUDPSocket, "incoming-datagram-stream": typeIncomingDatagramStream, "outgoing-datagram-stream": typeOutgoingDatagramStream,
		}, p2UDPMethods()),
	}
}

func methods(resource string, functions map[string]any) map[string]any {
	named := map[string]any{}
	for name, fn := range functions {
		named["[method]"+resource+"."+name] = fn
	}
	return named
}

func p2ResolveAddresses(h *wasi.Host, _ *network, name string) (*addressStream, error) {
	started, err := lookUp(h, name)
	return &addressStream{lookup: started}, err
}

func (s *addressStream) next() (address wit.Option[ipAddress], _ error) {
	if !s.Ready() {
		return address, errWouldBlock
	}
	if len(s.Addresses) > 0 {
		address, s.Addresses = wit.Some(s.Addresses[0]), s.Addresses[1:]
	}
	return address, s.Err
}

func p2CreateTCPSocket(h *wasi.Host, family addressFamily) (*p2TCPSocket, error) {
	socket, err := newSocket(h, family)
	return &p2TCPSocket{tcpSocket: socket}, err
}

func deniedAt[Self any](Self, *network, socketAddress) error { return errAccessDenied }

func p2TCPMethods() map[string]any {
	type accepted struct {
		Socket *p2TCPSocket
		In     *p2.InputStream
		Out    *p2.OutputStream
	}
	functions := map[string]any{
		"start-connect": (*p2TCPSocket).startConnect, "finish-connect": (*p2TCPSocket).finishConnect, "shutdown": (*p2TCPSocket).shutDown,
		"subscribe":  func(s *p2TCPSocket) *p2.Pollable { return p2.On(&s.Family, s.tcpSocket) },
		"start-bind": deniedAt[*p2TCPSocket], "finish-bind": denied[*p2TCPSocket, wit.Unit],
		"start-listen": denied[*p2TCPSocket, wit.Unit], "finish-listen": denied[*p2TCPSocket, wit.Unit], "accept": denied[*p2TCPSocket, accepted],
	}
	addTCPMethods[*p2TCPSocket](functions, "")
	return methods("tcp-socket", functions)
}

func (s *p2TCPSocket) startConnect(_ *network, to socketAddress) error {
	if s.IsConnecting() {
		return wit.Case("concurrency-conflict")
	}
	return s.StartConnect(to)
}

type socketStreams struct {
	In  *p2.InputStream
	Out *p2.OutputStream
}

func (s *p2TCPSocket) finishConnect() (streams socketStreams, _ error) {
	switch {
	case !s.IsConnecting():
		return streams, errNotInProgress
	case !s.Ready():
		return streams, errWouldBlock
	}
	if err := s.FinishConnect(); err != nil {
		return streams, err
	}
	return socketStreams{p2.NewInputStream(s.Receive()), p2.NewOutputStream(s.Send())}, nil
}

func (s *p2TCPSocket) shutDown(which shutdownType) error {
	if !s.IsConnected() {
		return errInvalidState
	}
	if which != "send" {
		s.ShutDownReceive()
	}
	if which != "receive" {
		s.ShutDownSend()
	}
	return nil
}

func never[Self any](Self) *p2.Pollable { return &p2.Pollable{} }

func p2UDPMethods() map[string]any {
	type streams struct {
		In  *incomingDatagrams
		Out *outgoingDatagrams
	}
	functions := map[string]any{
		"start-bind": deniedAt[*p2UDPSocket], "finish-bind": denied[*p2UDPSocket, wit.Unit], "subscribe": never[*p2UDPSocket],
		"stream": deniedWith[*p2UDPSocket, wit.Option[socketAddress], streams],
	}
	addUDPMethods[*p2UDPSocket](functions, "")
	all := methods("udp-socket", functions)
	maps.Copy(all, methods("incoming-datagram-stream", map[string]any{
		"receive": deniedWith[*incomingDatagrams, uint64, []datagram[socketAddress]], "subscribe": never[*incomingDatagrams],
	}))
	maps.Copy(all, methods("outgoing-datagram-stream", map[string]any{
		"check-send": denied[*outgoingDatagrams, uint64], "subscribe": never[*outgoingDatagrams],
		"send": deniedWith[*outgoingDatagrams, []datagram[wit.Option[socketAddress]], uint64],
	}))
	return all
}

type (
	network           struct{}
	p2UDPSocket       struct{}
	incomingDatagrams struct{}
	outgoingDatagrams struct{}
)

type addressStream struct {
	p2.Family
	*lookup
}

type p2TCPSocket struct {
	p2.Family
	*tcpSocket
}

func (*network) ResourceType() uint32           { return typeNetwork }
func (*addressStream) ResourceType() uint32     { return typeResolveAddressStream }
func (*p2TCPSocket) ResourceType() uint32       { return typeTCPSocket }
func (*p2UDPSocket) ResourceType() uint32       { return typeUDPSocket }
func (*incomingDatagrams) ResourceType() uint32 { return typeIncomingDatagramStream }
func (*outgoingDatagrams) ResourceType() uint32 { return typeOutgoingDatagramStream }

// p2ErrorCode is the error-code of wasi:sockets.
type p2ErrorCode string

func (p2ErrorCode) EnumCases() []string {
	return strings.Fields(`unknown access-denied not-supported invalid-argument out-of-memory timeout concurrency-conflict
		not-in-progress would-block invalid-state new-socket-limit address-not-bindable address-in-use remote-unreachable
		connection-refused connection-reset connection-aborted datagram-too-large name-unresolvable
		temporary-resolver-failure permanent-resolver-failure`)
}

type shutdownType string

func (shutdownType) EnumCases() []string { return []string{"receive", "send", "both"} }

type datagram[Address any] struct {
	Data   []byte  `wit:"data"`
	Remote Address `wit:"remote-address"`
}

// Restorer implements [abi.Restorable]. A C library keeps this handle for good, and it holds nothing.
func (*network) Restorer() func(abi.Environment) abi.Resource {
	return func(abi.Environment) abi.Resource { return &network{} }
}
