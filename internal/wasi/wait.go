package wasi

import (
	"errors"
	"time"

	"github.com/runner/runner/internal/exchange"
)

var errEmptyPoll = errors.New("the guest polled an empty list")

// An Event that is not ready must see to it that the guest is woken when it may be.
type Event interface{ Ready() bool }

// A Wait is for an event or, without one, for its deadline.
type Wait struct {
	Event    Event
	Deadline time.Time
}

func (w *Wait) wait() *Wait { return w }

// IsOver does not block.
func (w *Wait) IsOver() bool {
	if w.Event != nil {
		return w.Event.Ready()
	}
	return !time.Now().Before(w.Deadline)
}

// Poll blocks until any of the waits is over, and returns which are.
func Poll[W interface{ wait() *Wait }](h *Host, in []W) []uint32 {
	if len(in) == 0 {
		panic(errEmptyPoll)
	}
	if source, ok := in[0].wait().Event.(exchange.Source); ok && len(in) == 1 {
		source.Await()
		return []uint32{0}
	}
	for {
		var over []uint32
		var earliest time.Time
		for i := range in {
			if w := in[i].wait(); w.IsOver() {
				over = append(over, uint32(i))
			} else if w.Event == nil {
				earliest = sooner(earliest, w.Deadline)
			}
		}
		if len(over) > 0 {
			return over
		}
		h.Sleep(earliest)
	}
}

func sooner(known, deadline time.Time) time.Time {
	if known.IsZero() || deadline.Before(known) {
		return deadline
	}
	return known
}

// WakeAt bounds the next [Host.Wait].
func (h *Host) WakeAt(deadline time.Time) { h.wakeAt = sooner(h.wakeAt, deadline) }

// Wait implements [abi.Environment].
func (h *Host) Wait() {
	h.watchCaller()
	deadline := h.wakeAt
	h.wakeAt = time.Time{}
	h.Sleep(deadline)
}
