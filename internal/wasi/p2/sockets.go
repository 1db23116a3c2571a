package p2

import (
	"maps"

	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

const (
	errWouldBlock    wit.Case = "would-block"
	errNotInProgress wit.Case = "not-in-progress"
)

// sockets lets guests look up names and connect over TCP. Binding, listening and UDP are denied, and are here for their types.
func sockets() []Interface {
	named := func(name string, resources map[string]uint32, functions ...map[string]any) Interface {
		all := map[string]any{}
		for _, more := range functions {
			maps.Copy(all, more)
		}
		return Interface{Name: "wasi:sockets/" + name + version, Resources: resources, Functions: wit.AllFallible[socketErrorCode](all)}
	}
	return []Interface{
		named("network", map[string]uint32{"network": wasi.TypeNetwork}),
		named("instance-network", nil, map[string]any{"instance-network": func() *network { return &network{} }}),
		named("tcp-create-socket", nil, map[string]any{"create-tcp-socket": createTCPSocket}),
		named("udp-create-socket", nil, map[string]any{"create-udp-socket": wasi.Denied[wasi.AddressFamily, *udpSocket]}),
		named("ip-name-lookup", map[string]uint32{"resolve-address-stream": wasi.TypeResolveAddressStream},
			map[string]any{"resolve-addresses": resolveAddresses},
			methods("resolve-address-stream", map[string]any{
				"resolve-next-address": (*addressStream).next,
				"subscribe":            func(s *addressStream) *pollable { return on(&s.family, s.Lookup) },
			})),
		named("tcp", map[string]uint32{"tcp-socket": wasi.TypeTCPSocket}, tcpMethods()),
		named("udp", map[string]uint32{
			"udp-socket": wasi.TypeUDPSocket, "incoming-datagram-stream": wasi.TypeIncomingDatagramStream, "outgoing-datagram-stream": wasi.TypeOutgoingDatagramStream,
		}, udpMethods()),
	}
}

func methods(resource string, functions map[string]any) map[string]any {
	named := map[string]any{}
	for name, fn := range functions {
		named["[method]"+resource+"."+name] = fn
	}
	return named
}

func resolveAddresses(h *Host, _ *network, name string) (*addressStream, error) {
	lookup, err := h.LookUp(name)
	return &addressStream{Lookup: lookup}, err
}

func (s *addressStream) next() (address wit.Option[wasi.IPAddress], _ error) {
	if !s.Ready() {
		return address, errWouldBlock
	}
	if len(s.Addresses) > 0 {
		address, s.Addresses = wit.Some(s.Addresses[0]), s.Addresses[1:]
	}
	return address, s.Err
}

func createTCPSocket(h *Host, family wasi.AddressFamily) (*tcpSocket, error) {
	socket, err := h.NewTCPSocket(family)
	return &tcpSocket{TCPSocket: socket}, err
}

func deniedAt[Self any](Self, *network, wasi.SocketAddress) error { return wasi.ErrAccessDenied }

func tcpMethods() map[string]any {
	type accepted struct {
		Socket *tcpSocket
		In     *inputStream
		Out    *outputStream
	}
	functions := map[string]any{
		"start-connect": (*tcpSocket).startConnect, "finish-connect": (*tcpSocket).finishConnect, "shutdown": (*tcpSocket).shutDown,
		"subscribe":  func(s *tcpSocket) *pollable { return on(&s.family, s.TCPSocket) },
		"start-bind": deniedAt[*tcpSocket], "finish-bind": wasi.Denied[*tcpSocket, wit.Unit],
		"start-listen": wasi.Denied[*tcpSocket, wit.Unit], "finish-listen": wasi.Denied[*tcpSocket, wit.Unit], "accept": wasi.Denied[*tcpSocket, accepted],
	}
	wasi.AddTCPMethods[*tcpSocket](functions, "")
	return methods("tcp-socket", functions)
}

func (s *tcpSocket) startConnect(_ *network, to wasi.SocketAddress) error {
	if s.IsConnecting() {
		return wit.Case("concurrency-conflict")
	}
	return s.StartConnect(to)
}

type socketStreams struct {
	In  *inputStream
	Out *outputStream
}

func (s *tcpSocket) finishConnect() (streams socketStreams, _ error) {
	switch {
	case !s.IsConnecting():
		return streams, errNotInProgress
	case !s.Ready():
		return streams, errWouldBlock
	}
	if err := s.FinishConnect(); err != nil {
		return streams, err
	}
	streams = socketStreams{&inputStream{}, &outputStream{}}
	streams.In.source, streams.In.release = s.Receive()
	streams.Out.sink, streams.Out.release = s.Send()
	return streams, nil
}

func (s *tcpSocket) shutDown(which shutdownType) error {
	if !s.IsConnected() {
		return wasi.ErrInvalidState
	}
	if which != "send" {
		s.ShutDownReceive()
	}
	if which != "receive" {
		s.ShutDownSend()
	}
	return nil
}

func never[Self any](Self) *pollable { return &pollable{} }

func udpMethods() map[string]any {
	type streams struct {
		In  *incomingDatagrams
		Out *outgoingDatagrams
	}
	functions := map[string]any{
		"start-bind": deniedAt[*udpSocket], "finish-bind": wasi.Denied[*udpSocket, wit.Unit], "subscribe": never[*udpSocket],
		"stream": wasi.DeniedWith[*udpSocket, wit.Option[wasi.SocketAddress], streams],
	}
	wasi.AddUDPMethods[*udpSocket](functions, "")
	all := methods("udp-socket", functions)
	maps.Copy(all, methods("incoming-datagram-stream", map[string]any{
		"receive": wasi.DeniedWith[*incomingDatagrams, uint64, []datagram[wasi.SocketAddress]], "subscribe": never[*incomingDatagrams],
	}))
	maps.Copy(all, methods("outgoing-datagram-stream", map[string]any{
		"check-send": wasi.Denied[*outgoingDatagrams, uint64], "subscribe": never[*outgoingDatagrams],
		"send": wasi.DeniedWith[*outgoingDatagrams, []datagram[wit.Option[wasi.SocketAddress]], uint64],
	}))
	return all
}
