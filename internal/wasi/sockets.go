package wasi

import (
	"errors"
	"strings"
)

// enum is a case of any WIT enum. As an error it is that case too.
type enum string

func (enum) IsEnum()         {}
func (e enum) Error() string { return string(e) }
func (e enum) Payload() any  { return e }

const accessDenied enum = "access-denied"

type network struct{}

func (*network) ResourceType() uint32 { return typeNetwork }

var errNoSuchSocket = errors.New("the guest used a socket, but none can be created")

// sockets lets guests link. Every way to get a socket is denied, so the methods
// have nothing that they could be called on.
func sockets() []iface {
	denyCreate := func(enum) error { return accessDenied }
	const common = "subscribe start-bind finish-bind local-address remote-address address-family " +
		"receive-buffer-size set-receive-buffer-size send-buffer-size set-send-buffer-size "
	return []iface{{
		name:      "wasi:sockets/network" + version,
		resources: map[string]uint32{"network": typeNetwork},
	}, {
		name:      "wasi:sockets/instance-network" + version,
		functions: map[string]any{"instance-network": func() *network { return &network{} }},
	}, {
		name:      "wasi:sockets/tcp-create-socket" + version,
		functions: map[string]any{"create-tcp-socket": denyCreate},
	}, {
		name:      "wasi:sockets/udp-create-socket" + version,
		functions: map[string]any{"create-udp-socket": denyCreate},
	}, {
		name:      "wasi:sockets/ip-name-lookup" + version,
		resources: map[string]uint32{"resolve-address-stream": typeResolveAddressStream},
		functions: withMethods(map[string]any{"resolve-addresses": func(*network, string) error { return accessDenied }},
			map[string]string{"resolve-address-stream": "resolve-next-address subscribe"}),
	}, {
		name:      "wasi:sockets/tcp" + version,
		resources: map[string]uint32{"tcp-socket": typeTCPSocket},
		functions: withMethods(map[string]any{}, map[string]string{
			"tcp-socket": common + "start-connect finish-connect start-listen finish-listen accept is-listening shutdown " +
				"set-listen-backlog-size hop-limit set-hop-limit keep-alive-enabled set-keep-alive-enabled " +
				"keep-alive-idle-time set-keep-alive-idle-time keep-alive-interval set-keep-alive-interval " +
				"keep-alive-count set-keep-alive-count",
		}),
	}, {
		name: "wasi:sockets/udp" + version,
		resources: map[string]uint32{
			"udp-socket": typeUDPSocket, "incoming-datagram-stream": typeIncomingDatagramStream,
			"outgoing-datagram-stream": typeOutgoingDatagramStream,
		},
		functions: withMethods(map[string]any{}, map[string]string{
			"udp-socket":               common + "stream unicast-hop-limit set-unicast-hop-limit",
			"incoming-datagram-stream": "receive subscribe",
			"outgoing-datagram-stream": "check-send send subscribe",
		}),
	}}
}

func withMethods(functions map[string]any, methods map[string]string) map[string]any {
	for resource, names := range methods {
		for name := range strings.FieldsSeq(names) {
			functions["[method]"+resource+"."+name] = func() { panic(errNoSuchSocket) }
		}
	}
	return functions
}
