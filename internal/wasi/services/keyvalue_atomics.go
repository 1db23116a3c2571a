package services

import (
	"context"
	"errors"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

func atomics() []Interface {
	return []Interface{{
		Name:      "wasi:keyvalue/atomics" + draft,
		Functions: map[string]any{"increment": wit.Fallible[storeError](increment[uint64])},
	}, {
		Name:      "wasi:keyvalue/atomics" + draft2,
		Resources: map[string]uint32{"cas": wasi.TypeCAS},
		Functions: map[string]any{
			"increment":           wit.Fallible[storeError](increment[int64]),
			"[static]cas.new":     wit.Fallible[storeError](newCAS),
			"[method]cas.current": wit.Fallible[storeError](func(c *cas) (optionalValue, error) { return valueOf(c.seen), nil }),
			"swap":                wit.Fallible[casError](swap),
		},
	}}
}

// increment takes the first draft's unsigned numbers for their bits.
func increment[Number int64 | uint64](h *Host, b *bucket, key string, delta Number) (Number, error) {
	sum, err := wait[storeError](h, operation[int64]{run: func(ctx context.Context) (int64, error) { return b.Increment(ctx, key, int64(delta)) }})
	return Number(sum), err
}

// A cas remembers the value that a swap must still find.
type cas struct {
	bucket *bucket
	seen   keyvalue.Entry
	budget *exchange.Budget
}

func (*cas) ResourceType() uint32 { return wasi.TypeCAS }

func (c *cas) size() int { return len(c.seen.Key) + len(c.seen.Value) }

// Release is called when the guest gives it up.
func (c *cas) Release() { c.budget.Refund(c.size()) }

type casError wit.Variant

func (casError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "store-error", Payload: storeError{}}, {Case: "cas-failed", Payload: (*cas)(nil)}}
}

func newCAS(h *Host, b *bucket, key string) (*cas, error) {
	seen, err := wait[storeError](h, reading(b, []string{key}, func(entries []keyvalue.Entry) keyvalue.Entry { return entries[0] }))
	if err != nil {
		return nil, err
	}
	c := &cas{b, seen, &h.Budget}
	h.Budget.Spend(c.size())
	return c, nil
}

func swap(h *Host, owned wit.Own[*cas], value []byte) error {
	c := owned.Resource
	swapped, err := wait[storeError](h, operation[bool]{run: func(ctx context.Context) (bool, error) { return c.bucket.Swap(ctx, c.seen, value) }})
	if swapped {
		return nil
	}
	if err == nil {
		if c, err = newCAS(h, c.bucket, c.seen.Key); err == nil {
			return fail[casError]("cas-failed", c)
		}
	}
	failed, _ := errors.AsType[failure[storeError]](err)
	return fail[casError]("store-error", failed.value)
}
