package p2

import (
	"time"

	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

func ioPoll() Interface {
	return Interface{
		Name:      "wasi:io/poll" + version,
		Resources: map[string]uint32{"pollable": wasi.TypePollable},
		Functions: map[string]any{
			"[method]pollable.ready": wit.Func1((*pollable).IsOver),
			"[method]pollable.block": func(h *Host, p *pollable) { wasi.Poll(h, []*pollable{p}) },
			"poll":                   wit.Func2(wasi.Poll[*pollable]),
		},
	}
}

type pollable struct {
	parent *family // nil for a clock's
	wasi.Wait
}

// Release is called when the guest gives it up.
func (p *pollable) Release() {
	if p.parent != nil {
		p.parent.children--
	}
}

func on(parent *family, event wasi.Event) *pollable {
	parent.children++
	return &pollable{parent, wasi.Wait{Event: event}}
}

func until(deadline time.Time) *pollable { return &pollable{Wait: wasi.Until(deadline)} }

func (*pollable) ResourceType() uint32 { return wasi.TypePollable }
