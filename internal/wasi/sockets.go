package wasi

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/wit"
)

// The errors of wasi:sockets that the host gives by itself.
const (
	ErrAccessDenied    wit.Case = "access-denied"
	ErrInvalidState    wit.Case = "invalid-state"
	errInvalidArgument wit.Case = "invalid-argument"
	// These two are 0.2's. In 0.3 they become other.
	errSocketLimit wit.Case = "new-socket-limit"
	errUnknown     wit.Case = "unknown"
)

// SocketErrorCode names the case that both versions have for an error.
func SocketErrorCode(err error) wit.Case {
	if known, ok := errors.AsType[wit.Case](err); ok {
		return known
	}
	if lookUp, ok := errors.AsType[*net.DNSError](err); ok {
		if lookUp.IsNotFound {
			return "name-unresolvable"
		}
		return "temporary-resolver-failure"
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, outbound.ErrDenied), errors.Is(err, outbound.ErrProhibited), errors.Is(err, os.ErrPermission):
		return ErrAccessDenied
	case os.IsTimeout(err):
		return "timeout"
	case errno == syscall.ECONNREFUSED:
		return "connection-refused"
	case errno == syscall.ECONNRESET:
		return "connection-reset"
	case errno == syscall.EPIPE:
		return "connection-broken" // Only 0.3 has this case. In 0.2 the error comes from a stream, as text.
	case errno == syscall.ECONNABORTED, errors.Is(err, net.ErrClosed):
		return "connection-aborted"
	case errno == syscall.EHOSTUNREACH, errno == syscall.ENETUNREACH, errno == syscall.ENETDOWN, errno == syscall.EADDRNOTAVAIL, errno == syscall.EAFNOSUPPORT:
		return "remote-unreachable"
	case errno == syscall.EMFILE, errno == syscall.ENFILE:
		return errSocketLimit
	}
	return errUnknown
}

// Denied stands for a function of one parameter that has nothing but its type, as those for UDP and for listening.
func Denied[Self, Result any](Self) (none Result, _ error) { return none, ErrAccessDenied }

// DeniedWith is [Denied] with another parameter.
func DeniedWith[Self, Param, Result any](Self, Param) (none Result, _ error) {
	return none, ErrAccessDenied
}

// AddUDPMethods adds the addresses and options of a UDP socket, which no guest can get. The getters' names start with prefix.
func AddUDPMethods[Self any](methods map[string]any, prefix string) {
	methods[prefix+"local-address"], methods[prefix+"remote-address"] = Denied[Self, SocketAddress], Denied[Self, SocketAddress]
	methods[prefix+"address-family"] = func(Self) AddressFamily { return ipv4 }
	methods[prefix+"unicast-hop-limit"], methods["set-unicast-hop-limit"] = Denied[Self, uint8], DeniedWith[Self, uint8, wit.Unit]
	for _, name := range []string{"receive-buffer-size", "send-buffer-size"} {
		methods[prefix+name], methods["set-"+name] = Denied[Self, uint64], DeniedWith[Self, uint64, wit.Unit]
	}
}

// An AddressFamily is a version of IP.
type AddressFamily string

const ipv4, ipv6 = "ipv4", "ipv6"

func (AddressFamily) EnumCases() []string { return []string{ipv4, ipv6} }

// An IPAddress is of either family.
type IPAddress wit.Variant

func (IPAddress) Cases() []wit.Variant {
	return []wit.Variant{{Case: ipv4, Payload: [4]uint8{}}, {Case: ipv6, Payload: [8]uint16{}}}
}

func ipAddressOf(address netip.Addr) IPAddress {
	if address = address.Unmap(); address.Is4() {
		return IPAddress{Case: ipv4, Payload: address.As4()}
	}
	var groups [8]uint16
	for i := range groups {
		groups[i] = binary.BigEndian.Uint16(address.AsSlice()[2*i:])
	}
	return IPAddress{Case: ipv6, Payload: groups}
}

// A SocketAddress is an address with a port.
type SocketAddress wit.Variant

type (
	socketAddress4 struct {
		Port    uint16   `wit:"port"`
		Address [4]uint8 `wit:"address"`
	}
	socketAddress6 struct {
		Port     uint16    `wit:"port"`
		FlowInfo uint32    `wit:"flow-info"`
		Address  [8]uint16 `wit:"address"`
		ScopeID  uint32    `wit:"scope-id"`
	}
)

func (SocketAddress) Cases() []wit.Variant {
	return []wit.Variant{{Case: ipv4, Payload: socketAddress4{}}, {Case: ipv6, Payload: socketAddress6{}}}
}

func socketAddressOf(address net.Addr) SocketAddress {
	full := address.(*net.TCPAddr).AddrPort()
	ip := ipAddressOf(full.Addr())
	if groups, is6 := ip.Payload.([8]uint16); is6 {
		return SocketAddress{Case: ipv6, Payload: socketAddress6{Port: full.Port(), Address: groups}}
	}
	return SocketAddress{Case: ipv4, Payload: socketAddress4{full.Port(), ip.Payload.([4]uint8)}}
}

// addrPort leaves out the scope, so that a guest cannot choose an interface.
func (a SocketAddress) addrPort() netip.AddrPort {
	if v4, is4 := a.Payload.(socketAddress4); is4 {
		return netip.AddrPortFrom(netip.AddrFrom4(v4.Address), v4.Port)
	}
	v6, raw := a.Payload.(socketAddress6), [16]byte{}
	for i, group := range v6.Address {
		binary.BigEndian.PutUint16(raw[2*i:], group)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(raw), v6.Port)
}
