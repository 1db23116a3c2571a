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
	family
	wasi.Wait
}

func on(parent *family, event wasi.Event) *pollable {
	return &pollable{parent.child(), wasi.Wait{Event: event}}
}

func until(deadline time.Time) *pollable { return &pollable{Wait: wasi.Wait{Deadline: deadline}} }

func (*pollable) ResourceType() uint32 { return wasi.TypePollable }
