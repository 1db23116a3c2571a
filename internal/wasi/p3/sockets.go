package p3

import (
	"maps"
	"strings"

	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

// sockets lets guests link. Every way to get a socket is denied, so the methods
// have nothing that they could be called on, and are here for their types.
func sockets() []Interface {
	functions := socketFunctions[*tcpSocket]("tcp-socket", tcpMethods())
	maps.Copy(functions, socketFunctions[*udpSocket]("udp-socket", udpMethods()))
	lookUp := wit.Async(wit.Fallible[lookupErrorCode](wasi.Denied[string, []wasi.IPAddress]))
	return []Interface{{
		Name:      "wasi:sockets/types" + version,
		Resources: map[string]uint32{"tcp-socket": wasi.TypeAsyncTCPSocket, "udp-socket": wasi.TypeAsyncUDPSocket},
		Functions: wit.AllFallible[socketErrorCode](functions),
	}, {
		Name: "wasi:sockets/ip-name-lookup" + version, Functions: map[string]any{"resolve-addresses": lookUp},
	}}
}

type (
	tcpSocket       struct{}
	udpSocket       struct{}
	socketErrorCode wit.Variant
	lookupErrorCode wit.Variant
)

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

// socketFunctions names a socket's methods, and adds those that both kinds have.
func socketFunctions[Self any](resource string, methods map[string]any) map[string]any {
	maps.Copy(methods, map[string]any{
		"bind":               wasi.DeniedWith[Self, wasi.SocketAddress, wit.Unit],
		"get-local-address":  wasi.Denied[Self, wasi.SocketAddress],
		"get-remote-address": wasi.Denied[Self, wasi.SocketAddress],
		"get-address-family": func(Self) wasi.AddressFamily { return "ipv4" },
	})
	wasi.AddSocketOption[Self, uint64](methods, "get-", "receive-buffer-size", "send-buffer-size")
	functions := map[string]any{"[static]" + resource + ".create": wasi.Denied[wasi.AddressFamily, Self]}
	for name, fn := range methods {
		functions["[method]"+resource+"."+name] = fn
	}
	return functions
}

func tcpMethods() map[string]any {
	codeOf := func(err error) socketErrorCode { return socketErrorCode{Case: err.Error()} }
	receive := func(h *Host, _ *tcpSocket) reading[uint8, socketErrorCode] {
		return failedReading[uint8](h, wasi.ErrAccessDenied, codeOf)
	}
	methods := map[string]any{
		"connect":                 wit.Async(wasi.DeniedWith[*tcpSocket, wasi.SocketAddress, wit.Unit]),
		"listen":                  wasi.Denied[*tcpSocket, wit.Stream[*tcpSocket]],
		"get-is-listening":        func(*tcpSocket) bool { return false },
		"set-listen-backlog-size": wasi.DeniedWith[*tcpSocket, uint64, wit.Unit],
		"receive":                 receive,
		"send": func(h *Host, s *tcpSocket, _ bytes) wit.Future[wit.Result[wit.Unit, socketErrorCode]] {
			return receive(h, s).End
		},
	}
	wasi.AddTCPOptions[*tcpSocket](methods, "get-")
	return methods
}

func udpMethods() map[string]any {
	type datagram struct {
		Data []byte
		From wasi.SocketAddress
	}
	methods := map[string]any{
		"connect":    wasi.DeniedWith[*udpSocket, wasi.SocketAddress, wit.Unit],
		"disconnect": wasi.Denied[*udpSocket, wit.Unit],
		"send":       wit.Async(func(*udpSocket, wit.View, wit.Option[wasi.SocketAddress]) error { return wasi.ErrAccessDenied }),
		"receive":    wit.Async(wasi.Denied[*udpSocket, datagram]),
	}
	wasi.AddSocketOption[*udpSocket, uint8](methods, "get-", "unicast-hop-limit")
	return methods
}
