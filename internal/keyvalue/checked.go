package keyvalue

import (
	"context"
	"errors"

	"github.com/runner/runner/internal/outage"
)

// Checked is a [Backend] that holds its callers to the limits, and logs each outage once.
type Checked struct {
	// ReadsAtOnce says that Get and List wait for no sync and no network.
	ReadsAtOnce bool
	Health      *outage.Tracker

	store backend
	file  *file // nil unless the store is embedded
}

type backend interface {
	Backend
	// probe returns why the store could not be used, and writes nothing to it.
	probe(context.Context) error
}

// Probe opens the store, and migrates it if need be.
func (c *Checked) Probe(ctx context.Context) error { return c.store.probe(ctx) }

func isRefusal(err error) bool {
	_, is := errors.AsType[Refusal](err)
	return is
}

func (c *Checked) note(ctx context.Context, isWrite bool, err error) error {
	switch {
	case err == nil:
		c.Health.Worked(isWrite)
	case errors.Is(err, errFull):
		c.Health.Warnings.Warn("the key-value store is full; raise --keyvalue-max-size")
	case !isRefusal(err) && ctx.Err() == nil:
		c.Health.Failed(isWrite, err)
	}
	return err
}

func check(entries ...Entry) error {
	total := 0
	for _, entry := range entries {
		total += len(entry.Value)
		switch {
		case len(entry.Key) > MaxKey:
			return errLongKey
		case len(entry.Value) > MaxValue:
			return errLargeValue
		}
	}
	if len(entries) > MaxBatch || total > MaxBatchBytes {
		return errLargeBatch
	}
	return nil
}

// Get implements [Backend].
func (c *Checked) Get(ctx context.Context, keys ...string) ([]Entry, error) {
	if len(keys) > MaxBatch {
		return nil, errLargeBatch
	}
	for _, key := range keys {
		if err := check(Entry{Key: key}); err != nil {
			return nil, err
		}
	}
	entries, err := c.store.Get(ctx, keys...)
	return entries, c.note(ctx, false, err)
}

// Write implements [Backend]. It keeps the values, which the caller must not change.
func (c *Checked) Write(ctx context.Context, entries ...Entry) error {
	if err := check(entries...); err != nil || len(entries) == 0 {
		return err
	}
	return c.note(ctx, true, c.store.Write(ctx, entries...))
}

// Increment implements [Backend].
func (c *Checked) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	if err := check(Entry{Key: key}); err != nil {
		return 0, err
	}
	sum, err := c.store.Increment(ctx, key, delta)
	return sum, c.note(ctx, true, err)
}

// Swap implements [Backend].
func (c *Checked) Swap(ctx context.Context, old Entry, value []byte) (bool, error) {
	if err := check(Entry{Key: old.Key, Value: value}); err != nil {
		return false, err
	}
	swapped, err := c.store.Swap(ctx, old, value)
	return swapped, c.note(ctx, true, err)
}

// List implements [Backend].
func (c *Checked) List(ctx context.Context, cursor string) ([]string, string, error) {
	keys, next, err := c.store.List(ctx, cursor)
	return keys, next, c.note(ctx, false, err)
}

// Close implements [Backend].
func (c *Checked) Close() error { return c.store.Close() }
