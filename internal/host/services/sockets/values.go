package sockets

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/wasm/wit"
)

// The errors of wasi:sockets that the host gives by itself.
const (
	errAccessDenied    wit.Case = "access-denied"
	errInvalidState    wit.Case = "invalid-state"
	errInvalidArgument wit.Case = "invalid-argument"
	// These two are 0.2's. In 0.3 they become other.
	errSocketLimit wit.Case = "new-socket-limit"
	errUnknown     wit.Case = "unknown"
)

// errorCodeOf names the case that both versions have for an error.
func errorCodeOf(err error) wit.Case {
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
		return errAccessDenied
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

// denied is a function of one parameter that always fails with access-denied. The functions for UDP and for listening
// are bound to it, so that a guest that imports them still loads.
func denied[Self, Result any](Self) (none Result, _ error) { return none, errAccessDenied }

// deniedWith is [denied] with another parameter.
func deniedWith[Self, Param, Result any](Self, Param) (none Result, _ error) {
	return none, errAccessDenied
}

// addUDPMethods adds the addresses and options of a UDP socket, which no guest can get. The getters' names start with prefix.
func addUDPMethods[Self any](methods map[string]any, prefix string) {
	methods[prefix+"local-address"], methods[prefix+"remote-address"] = denied[Self, socketAddress], denied[Self, socketAddress]
	methods[prefix+"address-family"] = func(Self) addressFamily { return ipv4 }
	methods[prefix+"unicast-hop-limit"], methods["set-unicast-hop-limit"] = denied[Self, uint8], deniedWith[Self, uint8, wit.Unit]
	for _, name := range []string{"receive-buffer-size", "send-buffer-size"} {
		methods[prefix+name], methods["set-"+name] = denied[Self, uint64], deniedWith[Self, uint64, wit.Unit]
	}
}

// An addressFamily is a version of IP.
type addressFamily string

const ipv4, ipv6 = "ipv4", "ipv6"

func (addressFamily) EnumCases() []string { return []string{ipv4, ipv6} }

// An ipAddress is of either family.
type ipAddress wit.Variant

func (ipAddress) Cases() []wit.Variant {
	return []wit.Variant{{Case: ipv4, Payload: [4]uint8{}}, {Case: ipv6, Payload: [8]uint16{}}}
}

func ipAddressOf(address netip.Addr) ipAddress {
	if address = address.Unmap(); address.Is4() {
		return ipAddress{Case: ipv4, Payload: address.As4()}
	}
	var groups [8]uint16
	for i := range groups {
		groups[i] = binary.BigEndian.Uint16(address.AsSlice()[2*i:])
	}
	return ipAddress{Case: ipv6, Payload: groups}
}

// A socketAddress is an address with a port.
type socketAddress wit.Variant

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

func (socketAddress) Cases() []wit.Variant {
	return []wit.Variant{{Case: ipv4, Payload: socketAddress4{}}, {Case: ipv6, Payload: socketAddress6{}}}
}

func socketAddressOf(address net.Addr) socketAddress {
	full := address.(*net.TCPAddr).AddrPort()
	ip := ipAddressOf(full.Addr())
	if groups, is6 := ip.Payload.([8]uint16); is6 {
		return socketAddress{Case: ipv6, Payload: socketAddress6{Port: full.Port(), Address: groups}}
	}
	return socketAddress{Case: ipv4, Payload: socketAddress4{full.Port(), ip.Payload.([4]uint8)}}
}

// addrPort leaves out the scope, so that a guest cannot choose an interface.
func (a socketAddress) addrPort() netip.AddrPort {
	if v4, is4 := a.Payload.(socketAddress4); is4 {
		return netip.AddrPortFrom(netip.AddrFrom4(v4.Address), v4.Port)
	}
	v6, raw := a.Payload.(socketAddress6), [16]byte{}
	for i, group := range v6.Address {
		binary.BigEndian.PutUint16(raw[2*i:], group)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(raw), v6.Port)
}
