package kv

import (
	"context"
	"errors"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/wasm/wit"
)

func atomics() []wasi.Interface {
	return []wasi.Interface{{
		Name:      "wasi:keyvalue/atomics" + draft,
		Functions: map[string]any{"increment": wit.Fallible[storeError](increment[uint64])},
	}, {
		Name:      "wasi:keyvalue/atomics" + draft2,
		Resources: map[string]uint32{"cas": typeCAS},
		Functions: map[string]any{
			"increment":           wit.Fallible[storeError](increment[int64]),
			"[static]cas.new":     wit.Fallible[storeError](newCAS),
			"[method]cas.current": wit.Fallible[storeError](func(c *cas) (optionalValue, error) { return valueOf(c.seen), nil }),
			"swap":                wit.Fallible[casError](swap),
		},
	}}
}

// increment adds to a number. The first draft's numbers are unsigned, and count as the signed ones with the same bits.
func increment[Number int64 | uint64](h *wasi.Host, b *bucket, key string, delta Number) (Number, error) {
	sum, err := wait[storeError](h, operation[int64]{verb: "increment", bucket: b, run: func(ctx context.Context) (int64, error) {
		return b.Increment(ctx, key, int64(delta))
	}})
	return Number(sum), err
}

// A cas remembers the value that a swap must still find.
type cas struct {
	bucket *bucket
	seen   keyvalue.Entry
	charge exchange.Charge
}

func (*cas) ResourceType() uint32 { return typeCAS }

// Drop lets go of the value.
func (c *cas) Drop() {
	c.seen = keyvalue.Entry{}
	c.charge.Release()
}

type casError wit.Variant

func (casError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "store-error", Payload: storeError{}}, {Case: "cas-failed", Payload: (*cas)(nil)}}
}

func newCAS(h *wasi.Host, b *bucket, key string) (*cas, error) {
	seen, err := wait[storeError](h, reading(b, []string{key}, func(entries []keyvalue.Entry) keyvalue.Entry { return entries[0] }))
	if err != nil {
		return nil, err
	}
	c := &cas{b, seen, h.Budget.Data()}
	c.charge.Set(len(seen.Key) + cap(seen.Value))
	return c, nil
}

func swap(h *wasi.Host, owned wit.Own[*cas], value []byte) error {
	c := owned.Resource
	swapped, err := wait[storeError](h, operation[bool]{verb: "swap", bucket: c.bucket, run: func(ctx context.Context) (bool, error) {
		return c.bucket.Swap(ctx, c.seen, value)
	}})
	key := c.seen.Key
	if c.Drop(); swapped {
		return nil
	}
	if err == nil {
		if c, err = newCAS(h, c.bucket, key); err == nil {
			return wasi.Fail[casError]("cas-failed", c)
		}
	}
	failed, _ := errors.AsType[wasi.Failure[storeError]](err)
	return wasi.Fail[casError]("store-error", failed.Value)
}
