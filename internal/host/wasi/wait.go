package wasi

import (
	"errors"
	"time"

	"github.com/runner/runner/internal/network/exchange"
)

var errEmptyPoll = errors.New("the guest polled an empty list")

// waitsPerTick lets a guest be stopped in the middle of a very long list, each of whose events may take a system call.
const waitsPerTick = 4096

// An Event that is not ready must see to it that the guest is woken when it may be.
type Event interface{ Ready() bool }

// A Wait is for an event or, without one, for its deadline. The zero value is over. It is kept small, because a guest
// may hold half a million.
type Wait struct {
	Event Event
	// deadline counts from the origin of the monotonic clock.
	deadline time.Duration
}

// Until returns the wait for a deadline.
func Until(deadline time.Time) Wait { return Wait{deadline: deadline.Sub(origin)} }

func (w *Wait) wait() *Wait { return w }

// IsOver does not block.
func (w *Wait) IsOver() bool {
	if w.Event != nil {
		return w.Event.Ready()
	}
	return w.deadline == 0 || time.Since(origin) >= w.deadline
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
			if i%waitsPerTick == waitsPerTick-1 {
				h.Tick()
			}
			if w := in[i].wait(); w.IsOver() {
				over = append(over, uint32(i))
			} else if w.Event == nil {
				earliest = sooner(earliest, origin.Add(w.deadline))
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
