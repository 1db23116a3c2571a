package p2

import (
	"strings"

	"github.com/runner/runner/internal/wasi"
)

type (
	network           struct{}
	udpSocket         struct{}
	incomingDatagrams struct{}
	outgoingDatagrams struct{}
)

type addressStream struct {
	family
	*wasi.Lookup
}

type tcpSocket struct {
	family
	*wasi.TCPSocket
}

func (*network) ResourceType() uint32           { return wasi.TypeNetwork }
func (*addressStream) ResourceType() uint32     { return wasi.TypeResolveAddressStream }
func (*tcpSocket) ResourceType() uint32         { return wasi.TypeTCPSocket }
func (*udpSocket) ResourceType() uint32         { return wasi.TypeUDPSocket }
func (*incomingDatagrams) ResourceType() uint32 { return wasi.TypeIncomingDatagramStream }
func (*outgoingDatagrams) ResourceType() uint32 { return wasi.TypeOutgoingDatagramStream }

// socketErrorCode is the error-code of wasi:sockets.
type socketErrorCode string

func (socketErrorCode) EnumCases() []string {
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
