package p2

import (
	"errors"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

func ioPoll() Interface {
	return Interface{
		Name:      "wasi:io/poll" + Release,
		Resources: map[string]uint32{"pollable": wasi.TypePollable},
		Functions: map[string]any{
			"[method]pollable.ready": wit.Func1((*Pollable).IsOver),
			"[method]pollable.block": func(h *Host, p *Pollable) { wasi.Poll(h, []*Pollable{p}) },
			"poll":                   wit.Func2(wasi.Poll[*Pollable]),
		},
	}
}

// A Pollable lets a guest wait for an event or a deadline. The zero value is ready at once.
type Pollable struct {
	parent *Family // nil for a clock's
	wasi.Wait
}

// Release is called when the guest gives the pollable up. Its parent may then be dropped.
func (p *Pollable) Release() {
	if p.parent != nil {
		p.parent.children--
	}
}

// On returns a pollable for an event of a resource. The guest must drop it before it drops that resource.
func On(parent *Family, event wasi.Event) *Pollable {
	parent.children++
	return &Pollable{parent, wasi.Wait{Event: event}}
}

func until(deadline time.Time) *Pollable { return &Pollable{Wait: wasi.Until(deadline)} }

// ResourceType implements [abi.Resource].
func (*Pollable) ResourceType() uint32 { return wasi.TypePollable }

var errHasChildren = errors.New("the guest gave up a resource while a stream or Pollable made from it was still alive")

// Family is embedded in each resource that has children or is one, such as a body and its stream. WASI 0.2 requires a
// guest to drop the children first, and Family traps one that does not.
type Family struct {
	parent   *Family
	children int
}

// Release is called when the guest gives the resource up.
func (f *Family) Release() {
	if f.children > 0 {
		panic(errHasChildren)
	}
	if f.parent != nil {
		f.parent.children--
	}
}

func (f *Family) child() Family {
	f.children++
	return Family{parent: f}
}
