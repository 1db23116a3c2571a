package keyvalue

import (
	"bytes"
	"context"
	"fmt"
	"strconv"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/store/sqlite"
)

// Supplied is a store of an embedder's. runner.KeyValueStore says what its methods must do.
type Supplied interface {
	Get(ctx context.Context, key string) (value []byte, found bool, err error)
	Set(ctx context.Context, key string, value []byte) error
	Delete(ctx context.Context, key string) error
	CompareAndSwap(ctx context.Context, key string, old, value []byte) (swapped bool, err error)
	Keys(ctx context.Context, cursor string) (keys []string, next string, err error)
}

// Supply puts stores in the place of the embedded ones with their names. It must come before any Open.
func (s *Stores) Supply(stores map[string]Supplied) error {
	s.supplied = map[string]supplied{}
	for name, store := range stores {
		if !sqlite.IsName(name) || store == nil {
			return fmt.Errorf("the supplied store %q is nil, or its name is not up to 64 letters, digits, _, - and inner dots", name)
		}
		s.supplied[name] = supplied{store}
	}
	return nil
}

// supplied is a [Backend] whose batches are atomic only key by key.
type supplied struct{ Supplied }

// recoverInto makes a panic in the embedder's code a failure of the store. It may be on a goroutine with no other guard.
func recoverInto(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("the supplied store panicked: %v", r)
	} else if broken := bug.CheckError(*err); broken != nil {
		*err = fmt.Errorf("the supplied store %w", broken)
	}
}

func (supplied) probe(context.Context) error { return nil }

// Close leaves the store to the embedder.
func (supplied) Close() error { return nil }

func (s supplied) Get(ctx context.Context, keys ...string) (entries []Entry, err error) {
	defer recoverInto(&err)
	total := 0
	for _, key := range keys {
		value, found, err := s.Supplied.Get(ctx, key)
		if err != nil {
			return nil, err
		}
		if total += len(value); total > MaxBatchBytes {
			return nil, errLargeResult
		}
		entries = append(entries, Entry{key, value, found})
	}
	return entries, nil
}

func (s supplied) Write(ctx context.Context, entries ...Entry) (err error) {
	defer recoverInto(&err)
	for i := 0; i < len(entries) && err == nil; i++ {
		if entry := entries[i]; entry.Exists {
			err = s.Set(ctx, entry.Key, notNil(entry.Value))
		} else {
			err = s.Delete(ctx, entry.Key)
		}
	}
	return err
}

func notNil(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

func (s supplied) Swap(ctx context.Context, old Entry, value []byte) (_ bool, err error) {
	defer recoverInto(&err)
	var expected []byte
	if old.Exists {
		expected = notNil(bytes.Clone(old.Value))
	}
	return s.CompareAndSwap(ctx, old.Key, expected, notNil(value))
}

func (s supplied) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	for ctx.Err() == nil {
		entries, err := s.Get(ctx, key)
		if err != nil {
			return 0, err
		}
		sum, err := add(entries[0], delta)
		if err != nil {
			return 0, err
		}
		if swapped, err := s.Swap(ctx, entries[0], strconv.AppendInt(nil, sum, 10)); swapped || err != nil {
			return sum, err
		}
	}
	return 0, ctx.Err()
}

func (s supplied) List(ctx context.Context, cursor string) (_ []string, _ string, err error) {
	defer recoverInto(&err)
	return s.Keys(ctx, cursor)
}
