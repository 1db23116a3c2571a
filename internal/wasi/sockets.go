package wasi

import (
	"github.com/runner/runner/internal/wit"
)

// ErrAccessDenied is the answer to every way of getting a socket.
const ErrAccessDenied wit.Case = "access-denied"

// Denied stands for a function of one parameter that has nothing but its type.
func Denied[Self, Result any](Self) (none Result, _ error) { return none, ErrAccessDenied }

// DeniedWith is [Denied] with another parameter.
func DeniedWith[Self, Param, Result any](Self, Param) (none Result, _ error) {
	return none, ErrAccessDenied
}

// AddSocketOption adds the methods that get and set options. The getters' names start with prefix.
func AddSocketOption[Self, Value any](methods map[string]any, prefix string, names ...string) {
	for _, name := range names {
		methods[prefix+name], methods["set-"+name] = Denied[Self, Value], DeniedWith[Self, Value, wit.Unit]
	}
}

// AddTCPOptions adds those that only TCP has.
func AddTCPOptions[Self any](methods map[string]any, prefix string) {
	AddSocketOption[Self, bool](methods, prefix, "keep-alive-enabled")
	AddSocketOption[Self, uint8](methods, prefix, "hop-limit")
	AddSocketOption[Self, uint32](methods, prefix, "keep-alive-count")
	AddSocketOption[Self, uint64](methods, prefix, "keep-alive-idle-time", "keep-alive-interval")
}

// An AddressFamily is a version of IP.
type AddressFamily string

func (AddressFamily) EnumCases() []string { return []string{"ipv4", "ipv6"} }

// An IPAddress is of either family.
type IPAddress wit.Variant

func (IPAddress) Cases() []wit.Variant {
	return []wit.Variant{{Case: "ipv4", Payload: [4]uint8{}}, {Case: "ipv6", Payload: [8]uint16{}}}
}

// A SocketAddress is an address with a port.
type SocketAddress wit.Variant

func (SocketAddress) Cases() []wit.Variant {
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
