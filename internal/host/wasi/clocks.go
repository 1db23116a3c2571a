package wasi

import (
	"math"
	"time"
)

// origin is where the monotonic clock starts.
var origin = time.Now()

// nanoseconds caps a guest's duration at a century, far from any overflow.
func nanoseconds(n uint64) time.Duration { return time.Duration(min(n, math.MaxInt64/3)) }

// MonotonicNow reads the monotonic clock, in nanoseconds.
func MonotonicNow() uint64 { return uint64(time.Since(origin)) }

// At returns when the monotonic clock reaches a mark.
func At(mark uint64) time.Time { return origin.Add(nanoseconds(mark)) }

// After returns the end of a duration that starts now.
func After(duration uint64) time.Time { return time.Now().Add(nanoseconds(duration)) }
