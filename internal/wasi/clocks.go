package wasi

import (
	"math"
	"time"
)

// origin is where the monotonic clock starts.
var origin = time.Now()

type datetime struct {
	Seconds     uint64 `wit:"seconds"`
	Nanoseconds uint32 `wit:"nanoseconds"`
}

func datetimeOf(t time.Time) datetime {
	return datetime{uint64(max(t.Unix(), 0)), uint32(t.Nanosecond())}
}

// nanoseconds caps a guest's duration at a century, far from any overflow.
func nanoseconds(n uint64) time.Duration { return time.Duration(min(n, math.MaxInt64/3)) }

func monotonicNow() uint64 { return uint64(time.Since(origin)) }

func clocks() []iface {
	return []iface{{
		name: "wasi:clocks/monotonic-clock" + version,
		functions: map[string]any{
			"now":                monotonicNow,
			"resolution":         func() uint64 { return 1 },
			"subscribe-instant":  func(when uint64) *pollable { return &pollable{deadline: origin.Add(nanoseconds(when))} },
			"subscribe-duration": func(wait uint64) *pollable { return &pollable{deadline: time.Now().Add(nanoseconds(wait))} },
		},
	}, {
		name: "wasi:clocks/wall-clock" + version,
		functions: map[string]any{
			"now":        func() datetime { return datetimeOf(time.Now()) },
			"resolution": func() datetime { return datetime{Nanoseconds: 1} },
		},
	}}
}
