package wasi

import (
	"strings"

	"github.com/runner/runner/internal/wit"
)

type (
	network           struct{}
	addressStream     struct{}
	tcpSocket         struct{}
	udpSocket         struct{}
	incomingDatagrams struct{}
	outgoingDatagrams struct{}
)

func (*network) ResourceType() uint32           { return typeNetwork }
func (*addressStream) ResourceType() uint32     { return typeResolveAddressStream }
func (*tcpSocket) ResourceType() uint32         { return typeTCPSocket }
func (*udpSocket) ResourceType() uint32         { return typeUDPSocket }
func (*incomingDatagrams) ResourceType() uint32 { return typeIncomingDatagramStream }
func (*outgoingDatagrams) ResourceType() uint32 { return typeOutgoingDatagramStream }

// socketErrorCode is the error-code of wasi:sockets.
type socketErrorCode string

func (c socketErrorCode) Error() string { return string(c) }
func (c socketErrorCode) Payload() any  { return c }

func (socketErrorCode) EnumCases() []string {
	return strings.Fields(`unknown access-denied not-supported invalid-argument out-of-memory timeout concurrency-conflict
		not-in-progress would-block invalid-state new-socket-limit address-not-bindable address-in-use remote-unreachable
		connection-refused connection-reset connection-aborted datagram-too-large name-unresolvable
		temporary-resolver-failure permanent-resolver-failure`)
}

type addressFamily string

func (addressFamily) EnumCases() []string { return []string{"ipv4", "ipv6"} }

type shutdownType string

func (shutdownType) EnumCases() []string { return []string{"receive", "send", "both"} }

type ipAddress wit.Variant

func (ipAddress) Cases() []wit.Variant {
	return []wit.Variant{{Case: "ipv4", Payload: [4]uint8{}}, {Case: "ipv6", Payload: [8]uint16{}}}
}

type socketAddress wit.Variant

func (socketAddress) Cases() []wit.Variant {
	type v4 struct {
		Port    uint16   `wit:"port"`
		Address [4]uint8 `wit:"address"`
	}
	type v6 struct {
		Port     uint16    `wit:"port"`
		FlowInfo uint32    `wit:"flow-info"`
		Address  [8]uint16 `wit:"address"`
		ScopeID  uint32    `wit:"scope-id"`
	}
	return []wit.Variant{{Case: "ipv4", Payload: v4{}}, {Case: "ipv6", Payload: v6{}}}
}

type datagram[Address any] struct {
	Data   []byte  `wit:"data"`
	Remote Address `wit:"remote-address"`
}
