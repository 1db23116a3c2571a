package wasi

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/wit"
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

var (
	errTooManyHandles = fmt.Errorf("the guest holds more than %d handles", maxHandles)
	errHasChildren    = errors.New("the guest gave up a resource while a stream or pollable made from it was still alive")
)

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

// drop releases what a resource holds, if it holds anything.
func drop(resource wit.Resource) {
	if r, ok := resource.(interface{ drop() }); ok {
		r.drop()
	}
}

// table maps handles to resources. wasmtime checks handles before they get here.
type table struct {
	slots []wit.Resource
	free  []uint32
}

// Add implements [wit.Table].
func (t *table) Add(resource wit.Resource) uint32 {
	if last := len(t.free) - 1; last >= 0 {
		handle := t.free[last]
		t.slots[handle], t.free = resource, t.free[:last]
		return handle
	}
	t.slots = append(t.slots, resource) // Even past the limit, so that it is dropped.
	if len(t.slots) > maxHandles {
		panic(errTooManyHandles)
	}
	return uint32(len(t.slots) - 1)
}

// Get implements [wit.Table].
func (t *table) Get(handle uint32, owned bool) wit.Resource {
	resource := t.slots[handle]
	if !owned {
		return resource
	}
	if r, ok := resource.(interface{ relatives() *family }); ok {
		f := r.relatives()
		if f.children > 0 {
			panic(errHasChildren)
		}
		if f.parent != nil {
			f.parent.children--
		}
	}
	t.slots[handle], t.free = nil, append(t.free, handle)
	return resource
}

func (t *table) dropAll() {
	for _, resource := range t.slots {
		drop(resource)
	}
	t.slots, t.free = nil, nil
}
