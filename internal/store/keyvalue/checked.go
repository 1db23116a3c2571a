package keyvalue

import (
	"context"
	"errors"
	"sync"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/store/lifecycle"
)

// Checked is a [Backend] that holds its callers to the limits, and logs each outage once.
type Checked struct {
	// ReadsAtOnce says that Get and List wait for no sync and no network.
	ReadsAtOnce bool
	health      *lifecycle.Health

	// open sets store and file. It is nil for a store that has no file or connection to close.
	open func()

	// mu guards the rest. The fields store and file may also be read between begin and end, when they do not change.
	mu    sync.Mutex
	store backend
	file  *file // nil unless the store is embedded
	// calls counts the calls under way. A store that is revoked is closed whenever there are none.
	calls               int
	isRevoked, isClosed bool
}

// begin returns the backend for one call, after which the caller must call end.
func (c *Checked) begin() backend {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.calls++; c.store == nil {
		c.open()
		if c.isClosed {
			_ = c.store.Close() // The call then fails as it does on any store that has been closed.
		}
	}
	return c.store
}

func (c *Checked) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls--
	c.closeIfUnwanted()
}

// Health implements [lifecycle.Store].
func (c *Checked) Health() *lifecycle.Health { return c.health }

// SetGranted implements [lifecycle.Store]. Each call to a store that is revoked opens it anew.
func (c *Checked) SetGranted(isGranted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isRevoked = !isGranted
	c.closeIfUnwanted()
}

// closeIfUnwanted is called with c.mu held.
func (c *Checked) closeIfUnwanted() {
	if c.isRevoked && c.calls == 0 && c.open != nil && c.store != nil {
		_ = c.store.Close() // What was acknowledged is on disk already.
		c.store, c.file = nil, nil
	}
}

type backend interface {
	Backend
	// probe returns why the store could not be used, and writes nothing to it.
	probe(context.Context) error
}

// Probe opens the store, and migrates it if need be.
func (c *Checked) Probe(ctx context.Context) error {
	defer c.end()
	return c.begin().probe(ctx)
}

func isRefusal(err error) bool {
	_, is := errors.AsType[Refusal](err)
	return is
}

func (c *Checked) note(ctx context.Context, isWrite bool, err error) error {
	switch {
	case err == nil:
		c.health.Worked(isWrite)
	case errors.Is(err, errFull):
		c.health.Warnings.Warn("the key-value store is full; raise " + mention.Setting("keyvalue-max-size"))
	case !isRefusal(err) && ctx.Err() == nil:
		c.health.Failed(isWrite, err)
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
	defer c.end()
	entries, err := c.begin().Get(ctx, keys...)
	return entries, c.note(ctx, false, err)
}

// Write implements [Backend]. It keeps the values, which the caller must not change.
func (c *Checked) Write(ctx context.Context, entries ...Entry) error {
	if err := check(entries...); err != nil || len(entries) == 0 {
		return err
	}
	defer c.end()
	return c.note(ctx, true, c.begin().Write(ctx, entries...))
}

// Increment implements [Backend].
func (c *Checked) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	if err := check(Entry{Key: key}); err != nil {
		return 0, err
	}
	defer c.end()
	sum, err := c.begin().Increment(ctx, key, delta)
	return sum, c.note(ctx, true, err)
}

// Swap implements [Backend].
func (c *Checked) Swap(ctx context.Context, old Entry, value []byte) (bool, error) {
	if err := check(Entry{Key: old.Key, Value: value}); err != nil {
		return false, err
	}
	defer c.end()
	swapped, err := c.begin().Swap(ctx, old, value)
	return swapped, c.note(ctx, true, err)
}

// List implements [Backend].
func (c *Checked) List(ctx context.Context, cursor string) ([]string, string, error) {
	defer c.end()
	keys, next, err := c.begin().List(ctx, cursor)
	return keys, next, c.note(ctx, false, err)
}

// Close implements [Backend].
func (c *Checked) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isClosed = true; c.store == nil {
		return nil
	}
	return c.store.Close()
}
