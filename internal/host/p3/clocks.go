package p3

import (
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

func clocks() []Interface {
	resolution := func() uint64 { return 1 }
	return []Interface{{
		Name: "wasi:clocks/monotonic-clock" + Release,
		Functions: map[string]any{
			"now":            wasi.MonotonicNow,
			"get-resolution": resolution,
			"wait-until":     func(h *Host, when uint64) wit.Later[wit.Unit] { return waitUntil(h, wasi.At(when)) },
			"wait-for":       func(h *Host, howLong uint64) wit.Later[wit.Unit] { return waitUntil(h, wasi.After(howLong)) },
		},
	}, {
		Name:      "wasi:clocks/system-clock" + Release,
		Functions: map[string]any{"now": func() instant { return instant{}.Of(time.Now()) }, "get-resolution": resolution},
	}}
}

type instant struct {
	Seconds     int64  `wit:"seconds"`
	Nanoseconds uint32 `wit:"nanoseconds"`
}

func (instant) Of(t time.Time) instant { return instant{t.Unix(), uint32(t.Nanosecond())} }
func (i instant) Time() time.Time      { return time.Unix(i.Seconds, int64(i.Nanoseconds)) }

func waitUntil(h *Host, deadline time.Time) wit.Later[wit.Unit] {
	return wit.Later[wit.Unit]{Poll: func() (wit.Unit, abi.Progress) {
		if !time.Now().Before(deadline) {
			return wit.Unit{}, abi.Done
		}
		h.WakeAt(deadline)
		return wit.Unit{}, abi.Waiting
	}}
}
