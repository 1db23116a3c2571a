package wasi

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
)

type seed struct{ Low, High uint64 }

func random() []iface {
	return []iface{
		{name: "wasi:random/random" + version, functions: map[string]any{
			"get-random-bytes": randomBytes,
			"get-random-u64":   randomU64,
		}},
		{name: "wasi:random/insecure" + version, functions: map[string]any{
			"get-insecure-random-bytes": randomBytes,
			"get-insecure-random-u64":   randomU64,
		}},
		{name: "wasi:random/insecure-seed" + version, functions: map[string]any{
			"insecure-seed": func() seed { return seed{randomU64(), randomU64()} },
		}},
	}
}

func randomBytes(h *Host, n uint64) []byte {
	if n > h.limits.randomBytes {
		panic(fmt.Errorf("the guest asked for %d random bytes at once; the limit is %d", n, h.limits.randomBytes))
	}
	data := make([]byte, n)
	rand.Read(data)
	return data
}

func randomU64() uint64 {
	var data [8]byte
	rand.Read(data[:])
	return binary.LittleEndian.Uint64(data[:])
}
