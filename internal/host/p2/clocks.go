package p2

import (
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

type datetime struct {
	Seconds     uint64 `wit:"seconds"`
	Nanoseconds uint32 `wit:"nanoseconds"`
}

func (d datetime) Time() time.Time { return time.Unix(int64(d.Seconds), int64(d.Nanoseconds)) }

func (datetime) Of(t time.Time) datetime {
	return datetime{uint64(max(t.Unix(), 0)), uint32(t.Nanosecond())}
}

func clocks() []Interface {
	return []Interface{{
		Name: "wasi:clocks/monotonic-clock" + Release,
		Functions: map[string]any{
			"now":                wit.Func0(wasi.MonotonicNow), // JavaScript's engine calls this dozens of times in each request.
			"resolution":         func() uint64 { return 1 },
			"subscribe-instant":  func(when uint64) *Pollable { return until(wasi.At(when)) },
			"subscribe-duration": func(wait uint64) *Pollable { return until(wasi.After(wait)) },
		},
	}, {
		Name: "wasi:clocks/wall-clock" + Release,
		Functions: map[string]any{
			"now":        func() datetime { return datetime{}.Of(time.Now()) },
			"resolution": func() datetime { return datetime{Nanoseconds: 1} },
		},
	}}
}
