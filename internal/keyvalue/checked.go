package keyvalue

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/runner/runner/internal/ratelog"
)

// Checked is a [Store] that holds its callers to the limits, and logs each outage once.
type Checked struct {
	// ReadsAtOnce says that Get and List wait for no sync and no network.
	ReadsAtOnce bool

	store    Store
	log      *slog.Logger
	warnings *ratelog.Logger
	// outage is nil unless the store is failing.
	outage atomic.Pointer[outage]
}

// An outage that has failed only writes, as on a full disk, is not ended by a read.
type outage struct {
	ofWrites, logged bool
}

func isRefusal(err error) bool {
	_, is := errors.AsType[Refusal](err)
	return is
}

func (c *Checked) note(ctx context.Context, isWrite bool, err error) error {
	switch current := c.outage.Load(); {
	case err == nil:
		if current != nil && (isWrite || !current.ofWrites) && c.outage.CompareAndSwap(current, nil) && current.logged {
			c.log.Info("the key-value store works again")
		}
	case errors.Is(err, errFull):
		c.warnings.Warn("the key-value store is full; raise --keyvalue-max-size")
	case isRefusal(err), ctx.Err() != nil:
	case current == nil && c.outage.CompareAndSwap(nil, &outage{ofWrites: isWrite}):
		c.outage.Store(&outage{isWrite, c.warnings.Warn("the key-value store is failing", "cause", err)})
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

// Get implements [Store].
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

// Write implements [Store]. It keeps the values, which the caller must not change.
func (c *Checked) Write(ctx context.Context, entries ...Entry) error {
	if err := check(entries...); err != nil || len(entries) == 0 {
		return err
	}
	return c.note(ctx, true, c.store.Write(ctx, entries...))
}

// Increment implements [Store].
func (c *Checked) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	if err := check(Entry{Key: key}); err != nil {
		return 0, err
	}
	sum, err := c.store.Increment(ctx, key, delta)
	return sum, c.note(ctx, true, err)
}

// Swap implements [Store].
func (c *Checked) Swap(ctx context.Context, old Entry, value []byte) (bool, error) {
	if err := check(Entry{Key: old.Key, Value: value}); err != nil {
		return false, err
	}
	swapped, err := c.store.Swap(ctx, old, value)
	return swapped, c.note(ctx, true, err)
}

// List implements [Store].
func (c *Checked) List(ctx context.Context, cursor string) ([]string, string, error) {
	keys, next, err := c.store.List(ctx, cursor)
	return keys, next, c.note(ctx, false, err)
}

// Close implements [Store].
func (c *Checked) Close() error { return c.store.Close() }
