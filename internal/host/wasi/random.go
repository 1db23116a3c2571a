package wasi

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
)

// A Seed is the same for all of an instance's life.
type Seed struct{ Low, High uint64 }

// Random returns the interfaces of wasi:random. In 0.3 a function may give fewer
// bytes than it is asked for.
func Random(version, seedFunction string, mayGiveFewer bool) []Interface {
	bytes := func(h *Host, n uint64) []byte {
		if n > h.limits.randomBytes && !mayGiveFewer {
			panic(fmt.Errorf("the guest asked for %d random bytes at once; the limit is %d", n, h.limits.randomBytes))
		}
		data := make([]byte, min(n, h.limits.randomBytes))
		h.FillRandom(data)
		return data
	}
	return []Interface{
		{Name: "wasi:random/random" + version, Functions: map[string]any{"get-random-bytes": bytes, "get-random-u64": randomU64}},
		{Name: "wasi:random/insecure" + version, Functions: map[string]any{"get-insecure-random-bytes": bytes, "get-insecure-random-u64": randomU64}},
		{Name: "wasi:random/insecure-seed" + version, Functions: map[string]any{seedFunction: insecureSeed}},
	}
}

// FillRandom is the only source of a guest's random bytes. It notes that they were drawn, since a snapshot would repeat them.
func (h *Host) FillRandom(data []byte) {
	h.hasGivenRandomBytes = h.hasGivenRandomBytes || len(data) > 0
	rand.Read(data)
}

func insecureSeed(h *Host) Seed {
	if !h.kept.hasSeed {
		h.kept.seed, h.kept.hasSeed = Seed{randomU64(h), randomU64(h)}, true
	}
	return h.kept.seed
}

func randomU64(h *Host) uint64 {
	var data [8]byte
	h.FillRandom(data[:])
	return binary.LittleEndian.Uint64(data[:])
}
