package wasi

import (
	"errors"
	"time"

	"github.com/runner/runner/internal/exchange"
)

func ioPoll() iface {
	return iface{
		name:      "wasi:io/poll" + version,
		resources: map[string]uint32{"pollable": typePollable},
		functions: map[string]any{
			"[method]pollable.ready": (*pollable).ready,
			"[method]pollable.block": func(h *Host, p *pollable) { poll(h, []*pollable{p}) },
			"poll":                   poll,
		},
	}
}

var errEmptyPoll = errors.New("the guest polled an empty list")

// A pollable waits for an event or, without one, for its deadline.
type pollable struct {
	family
	event    event
	deadline time.Time
}

// An event that is not ready must see to it that the guest is woken when it may be.
type event interface{ Ready() bool }

func (*pollable) ResourceType() uint32 { return typePollable }

func (p *pollable) ready() bool {
	if p.event != nil {
		return p.event.Ready()
	}
	return !time.Now().Before(p.deadline)
}

func poll(h *Host, in []*pollable) []uint32 {
	if len(in) == 0 {
		panic(errEmptyPoll)
	}
	if source, ok := in[0].event.(exchange.Source); ok && len(in) == 1 {
		source.Await()
		return []uint32{0}
	}
	for {
		var ready []uint32
		var earliest time.Time
		for i, p := range in {
			if p.ready() {
				ready = append(ready, uint32(i))
			} else if p.event == nil && (earliest.IsZero() || p.deadline.Before(earliest)) {
				earliest = p.deadline
			}
		}
		if len(ready) > 0 {
			return ready
		}
		h.Sleep(earliest)
	}
}
