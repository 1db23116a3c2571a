package wasi

import (
	"maps"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/wit"
)

// sockets lets guests link. Every way to get a socket is denied, so the methods
// have nothing that they could be called on, and are here for their types.
func sockets() []iface {
	named := func(name string, resources map[string]uint32, functions ...map[string]any) iface {
		all := map[string]any{}
		for _, more := range functions {
			maps.Copy(all, more)
		}
		return iface{"wasi:sockets/" + name + version, resources, wit.AllFallible[socketErrorCode](all)}
	}
	return []iface{
		named("network", map[string]uint32{"network": typeNetwork}),
		named("instance-network", nil, map[string]any{"instance-network": func() *network { return &network{} }}),
		named("tcp-create-socket", nil, map[string]any{"create-tcp-socket": denied[addressFamily, *tcpSocket]}),
		named("udp-create-socket", nil, map[string]any{"create-udp-socket": denied[addressFamily, *udpSocket]}),
		named("ip-name-lookup", map[string]uint32{"resolve-address-stream": typeResolveAddressStream},
			map[string]any{"resolve-addresses": deniedWith[*network, string, *addressStream]},
			methods[*addressStream]("resolve-address-stream", map[string]any{"resolve-next-address": denied[*addressStream, wit.Option[ipAddress]]})),
		named("tcp", map[string]uint32{"tcp-socket": typeTCPSocket}, socketMethods[*tcpSocket]("tcp-socket"), tcpMethods()),
		named("udp", map[string]uint32{
			"udp-socket": typeUDPSocket, "incoming-datagram-stream": typeIncomingDatagramStream, "outgoing-datagram-stream": typeOutgoingDatagramStream,
		}, socketMethods[*udpSocket]("udp-socket"), udpMethods()),
	}
}

const accessDenied socketErrorCode = "access-denied"

func denied[Self, Result any](Self) (none Result, _ error) { return none, accessDenied }

func deniedWith[Self, Param, Result any](Self, Param) (none Result, _ error) {
	return none, accessDenied
}

func deniedAt[Self any](Self, *network, socketAddress) error { return accessDenied }

// methods names a resource's methods, and adds subscribe, which they all have.
func methods[Self abi.Resource](resource string, functions map[string]any) map[string]any {
	named := map[string]any{"[method]" + resource + ".subscribe": func(Self) *pollable { return &pollable{} }}
	for name, fn := range functions {
		named["[method]"+resource+"."+name] = fn
	}
	return named
}

// addOption adds the methods that get and set a socket option.
func addOption[Self, Value any](functions map[string]any, names ...string) {
	for _, name := range names {
		functions[name], functions["set-"+name] = denied[Self, Value], deniedWith[Self, Value, wit.Unit]
	}
}

func socketMethods[Self abi.Resource](resource string) map[string]any {
	functions := map[string]any{
		"start-bind": deniedAt[Self], "finish-bind": denied[Self, wit.Unit],
		"local-address": denied[Self, socketAddress], "remote-address": denied[Self, socketAddress],
		"address-family": func(Self) addressFamily { return "ipv4" },
	}
	addOption[Self, uint64](functions, "receive-buffer-size", "send-buffer-size")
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
		"start-connect": deniedAt[*tcpSocket], "finish-connect": denied[*tcpSocket, streams],
		"start-listen": denied[*tcpSocket, wit.Unit], "finish-listen": denied[*tcpSocket, wit.Unit],
		"accept": denied[*tcpSocket, accepted], "is-listening": func(*tcpSocket) bool { return false },
		"set-listen-backlog-size": deniedWith[*tcpSocket, uint64, wit.Unit], "shutdown": deniedWith[*tcpSocket, shutdownType, wit.Unit],
	}
	addOption[*tcpSocket, bool](functions, "keep-alive-enabled")
	addOption[*tcpSocket, uint8](functions, "hop-limit")
	addOption[*tcpSocket, uint32](functions, "keep-alive-count")
	addOption[*tcpSocket, uint64](functions, "keep-alive-idle-time", "keep-alive-interval")
	return methods[*tcpSocket]("tcp-socket", functions)
}

func udpMethods() map[string]any {
	type streams struct {
		In  *incomingDatagrams
		Out *outgoingDatagrams
	}
	functions := map[string]any{"stream": deniedWith[*udpSocket, wit.Option[socketAddress], streams]}
	addOption[*udpSocket, uint8](functions, "unicast-hop-limit")
	all := methods[*udpSocket]("udp-socket", functions)
	maps.Copy(all, methods[*incomingDatagrams]("incoming-datagram-stream", map[string]any{
		"receive": deniedWith[*incomingDatagrams, uint64, []datagram[socketAddress]],
	}))
	maps.Copy(all, methods[*outgoingDatagrams]("outgoing-datagram-stream", map[string]any{
		"check-send": denied[*outgoingDatagrams, uint64],
		"send":       deniedWith[*outgoingDatagrams, []datagram[wit.Option[socketAddress]], uint64],
	}))
	return all
}
