package wasi

import (
	"github.com/runner/runner/internal/wasm/abi"
)

// The resource types of WASI itself. One that has the same meaning in two versions has one number. Services get theirs
// from [NewResourceType].
const (
	TypeError uint32 = iota
	TypePollable
	TypeInputStream
	TypeOutputStream
	TypeTerminalInput
	TypeTerminalOutput
	TypeDescriptor
	TypeDirectoryEntryStream
	TypeFields
	TypeIncomingRequest
	TypeOutgoingRequest
	TypeRequestOptions
	TypeResponseOutparam
	TypeIncomingResponse
	TypeIncomingBody
	TypeFutureTrailers
	TypeOutgoingResponse
	TypeOutgoingBody
	TypeFutureIncomingResponse
	TypeRequest
	TypeResponse
	firstServiceType
)

// A Version is what one version of WASI gives a component, and expects of it.
type Version struct {
	// Name ends the names of its interfaces, and stands for every patch release.
	Name string
	// Candidate, if set, is a release candidate that counts as the release wherever the types match.
	Candidate  string
	Interfaces []Interface
	// Handler is the interface through which it serves.
	Handler string
	// Handle and Run give the types of the entry points, as for [wit.Bind].
	Handle, Run any
	// Serve runs the lift of Handle on the host's request, until the guest is done.
	Serve func(h *Host, handle int) error
}

// An Interface is one WIT interface. Its functions are for [wit.Bind].
type Interface struct {
	Name      string
	Resources map[string]uint32
	Functions map[string]any
}

// Release implements [abi.Environment].
func (*Host) Release(resource abi.Resource) {
	if r, ok := resource.(interface{ Release() }); ok {
		r.Release()
	}
}

// Drop implements [abi.Environment]. It releases what a resource holds, if it holds anything.
func (*Host) Drop(resource abi.Resource) {
	if r, ok := resource.(interface{ Drop() }); ok {
		r.Drop()
	}
}
