package wasi

import (
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/wasm/abi"
)

// What one instance may take from the host. docs/security.md lists all of its limits.
const (
	// MaxFieldsBytes is for headers that the guest makes, which may copy and add.
	MaxFieldsBytes = 2 * outbound.MaxHeaderBytes
	maxLogBytes    = 64 << 10 // per request
)

// limits are those that differ between a guest that shares the process and one
// that has it to itself.
type limits struct {
	abi.Limits
	randomBytes uint64
}

var (
	// JavaScript's engine leaves several handles behind at each fetch, and a pollable at each read.
	requestLimits = limits{
		Limits: abi.Limits{
			HostHandles: 1 << 17, GuestHandles: 1 << 18, SmallHandles: 1 << 19, SmallType: TypePollable, OfType: &handlesOfType,
			Waitables: 1 << 16, CallBytes: 32 << 20,
		},
		randomBytes: 1 << 20,
	}
	commandLimits = limits{
		Limits:      abi.Limits{HostHandles: 1 << 20, GuestHandles: 1 << 24, Waitables: 1 << 20, CallBytes: 128 << 20},
		randomBytes: 64 << 20,
	}
)

// maxMessages is for each kind of request, response and body. JavaScript's engine leaks one of each at a fetch, so it
// runs out of handles in general first.
const maxMessages = 1 << 15

// handlesOfType is the second line of defence for the resources that hold memory of their own. Each has a charge and
// a limit on its size. If a charge is ever missed, the count still bounds what the guest can take.
var handlesOfType = [abi.CountedTypes]int32{
	TypeOutgoingRequest: maxMessages, TypeFutureIncomingResponse: maxMessages, TypeIncomingResponse: maxMessages,
	TypeIncomingBody: maxMessages, TypeFutureTrailers: maxMessages, TypeOutgoingResponse: maxMessages, TypeOutgoingBody: maxMessages,
	TypeRequest: maxMessages, TypeResponse: maxMessages,
}
