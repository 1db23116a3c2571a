package wasi

import (
	"errors"

	"github.com/runner/runner/internal/abi"
)

// Resource types.
const (
	typeError uint32 = iota
	typePollable
	typeInputStream
	typeOutputStream
	typeTerminalInput
	typeTerminalOutput
	typeDescriptor
	typeDirectoryEntryStream
	typeFields
	typeIncomingRequest
	typeOutgoingRequest
	typeRequestOptions
	typeResponseOutparam
	typeIncomingResponse
	typeIncomingBody
	typeFutureTrailers
	typeOutgoingResponse
	typeOutgoingBody
	typeFutureIncomingResponse
	typeNetwork
	typeResolveAddressStream
	typeTCPSocket
	typeUDPSocket
	typeIncomingDatagramStream
	typeOutgoingDatagramStream
)

var errHasChildren = errors.New("the guest gave up a resource while a stream or pollable made from it was still alive")

// family is embedded by resources that are, or can have, children: a parent
// must outlive them.
type family struct {
	parent   *family
	children int
}

func (f *family) relatives() *family { return f }

func (f *family) child() family {
	f.children++
	return family{parent: f}
}

// Release implements [abi.Host].
func (*Host) Release(resource abi.Resource) {
	r, ok := resource.(interface{ relatives() *family })
	if !ok {
		return
	}
	f := r.relatives()
	if f.children > 0 {
		panic(errHasChildren)
	}
	if f.parent != nil {
		f.parent.children--
	}
}

// Drop implements [abi.Host]. It releases what a resource holds, if it holds anything.
func (*Host) Drop(resource abi.Resource) {
	if r, ok := resource.(interface{ drop() }); ok {
		r.drop()
	}
}
