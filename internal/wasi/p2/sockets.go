package p2

import (
	"maps"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

// sockets lets guests link. Every way to get a socket is denied, so the methods
// have nothing that they could be called on, and are here for their types.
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
		named("tcp-create-socket", nil, map[string]any{"create-tcp-socket": wasi.Denied[wasi.AddressFamily, *tcpSocket]}),
		named("udp-create-socket", nil, map[string]any{"create-udp-socket": wasi.Denied[wasi.AddressFamily, *udpSocket]}),
		named("ip-name-lookup", map[string]uint32{"resolve-address-stream": wasi.TypeResolveAddressStream},
			map[string]any{"resolve-addresses": wasi.DeniedWith[*network, string, *addressStream]},
			methods[*addressStream]("resolve-address-stream", map[string]any{"resolve-next-address": wasi.Denied[*addressStream, wit.Option[wasi.IPAddress]]})),
		named("tcp", map[string]uint32{"tcp-socket": wasi.TypeTCPSocket}, socketMethods[*tcpSocket]("tcp-socket"), tcpMethods()),
		named("udp", map[string]uint32{
			"udp-socket": wasi.TypeUDPSocket, "incoming-datagram-stream": wasi.TypeIncomingDatagramStream, "outgoing-datagram-stream": wasi.TypeOutgoingDatagramStream,
		}, socketMethods[*udpSocket]("udp-socket"), udpMethods()),
	}
}

func deniedAt[Self any](Self, *network, wasi.SocketAddress) error { return wasi.ErrAccessDenied }

// methods names a resource's methods, and adds subscribe, which they all have.
func methods[Self abi.Resource](resource string, functions map[string]any) map[string]any {
	named := map[string]any{"[method]" + resource + ".subscribe": func(Self) *pollable { return &pollable{} }}
	for name, fn := range functions {
		named["[method]"+resource+"."+name] = fn
	}
	return named
}

func socketMethods[Self abi.Resource](resource string) map[string]any {
	functions := map[string]any{
		"start-bind": deniedAt[Self], "finish-bind": wasi.Denied[Self, wit.Unit],
		"local-address": wasi.Denied[Self, wasi.SocketAddress], "remote-address": wasi.Denied[Self, wasi.SocketAddress],
		"address-family": func(Self) wasi.AddressFamily { return "ipv4" },
	}
	wasi.AddSocketOption[Self, uint64](functions, "", "receive-buffer-size", "send-buffer-size")
	return methods[Self](resource, functions)
}

func tcpMethods() map[string]any {
	type streams struct {
		In  *inputStream
		Out *outputStream
	}
	type accepted struct {
		Socket *tcpSocket
		In     *inputStream
		Out    *outputStream
	}
	functions := map[string]any{
		"start-connect": deniedAt[*tcpSocket], "finish-connect": wasi.Denied[*tcpSocket, streams],
		"start-listen": wasi.Denied[*tcpSocket, wit.Unit], "finish-listen": wasi.Denied[*tcpSocket, wit.Unit],
		"accept": wasi.Denied[*tcpSocket, accepted], "is-listening": func(*tcpSocket) bool { return false },
		"set-listen-backlog-size": wasi.DeniedWith[*tcpSocket, uint64, wit.Unit], "shutdown": wasi.DeniedWith[*tcpSocket, shutdownType, wit.Unit],
	}
	wasi.AddTCPOptions[*tcpSocket](functions, "")
	return methods[*tcpSocket]("tcp-socket", functions)
}

func udpMethods() map[string]any {
	type streams struct {
		In  *incomingDatagrams
		Out *outgoingDatagrams
	}
	functions := map[string]any{"stream": wasi.DeniedWith[*udpSocket, wit.Option[wasi.SocketAddress], streams]}
	wasi.AddSocketOption[*udpSocket, uint8](functions, "", "unicast-hop-limit")
	all := methods[*udpSocket]("udp-socket", functions)
	maps.Copy(all, methods[*incomingDatagrams]("incoming-datagram-stream", map[string]any{
		"receive": wasi.DeniedWith[*incomingDatagrams, uint64, []datagram[wasi.SocketAddress]],
	}))
	maps.Copy(all, methods[*outgoingDatagrams]("outgoing-datagram-stream", map[string]any{
		"check-send": wasi.Denied[*outgoingDatagrams, uint64],
		"send":       wasi.DeniedWith[*outgoingDatagrams, []datagram[wit.Option[wasi.SocketAddress]], uint64],
	}))
	return all
}
