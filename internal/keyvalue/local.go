package keyvalue

import (
	"bytes"
	"context"
	"strconv"
	"strings"
)

// entryCost stands for what a store keeps for an entry besides its key and value.
const entryCost = 32

// A table is a local store's content within one transaction.
type table interface {
	// get returns a value that is valid until the transaction ends.
	get(key string) Entry
	put(Entry) error
	// keysFrom returns up to n keys in order, starting at or after first.
	keysFrom(first string, n int) []string
	size() int64
	setSize(int64) error
}

// A database runs transactions. change must make no change if it returns a [Refusal].
type database interface {
	view(look func(table) error) error
	update(ctx context.Context, change func(table) error) error
	Close() error
}

// local is a [Store] on a database in this process.
type local struct {
	database
	maxSize int64 // negative for no limit
}

func (l local) Get(_ context.Context, keys ...string) ([]Entry, error) {
	entries := make([]Entry, len(keys))
	return entries, l.view(func(t table) error {
		total := 0
		for i, key := range keys {
			entries[i] = t.get(key)
			total += len(entries[i].Value)
			if total > MaxBatchBytes {
				return errLargeBatch
			}
			entries[i].Value = bytes.Clone(entries[i].Value)
		}
		return nil
	})
}

func (l local) Write(ctx context.Context, entries ...Entry) error {
	return l.update(ctx, func(t table) error { return l.write(t, entries...) })
}

func cost(entry Entry) int64 {
	if !entry.Exists {
		return 0
	}
	return int64(len(entry.Key) + len(entry.Value) + entryCost)
}

// write lets a store that is over its limit shrink.
func (l local) write(t table, entries ...Entry) error {
	last, growth := map[string]Entry{}, int64(0)
	for _, entry := range entries {
		last[entry.Key] = entry
	}
	for key, entry := range last {
		growth += cost(entry) - cost(t.get(key))
	}
	if growth > 0 && l.maxSize >= 0 && t.size()+growth > l.maxSize {
		return errFull
	}
	for _, entry := range last {
		if err := t.put(entry); err != nil {
			return err
		}
	}
	return t.setSize(t.size() + growth)
}

func (l local) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	var sum int64
	err := l.update(ctx, func(t table) (err error) {
		if sum, err = add(t.get(key), delta); err != nil {
			return err
		}
		return l.write(t, Entry{key, strconv.AppendInt(nil, sum, 10), true})
	})
	if err != nil {
		return 0, err // The change may still be running.
	}
	return sum, nil
}

func (l local) Swap(ctx context.Context, old Entry, value []byte) (bool, error) {
	var same bool
	err := l.update(ctx, func(t table) error {
		now := t.get(old.Key)
		if same = now.Exists == old.Exists && bytes.Equal(now.Value, old.Value); !same {
			return nil
		}
		return l.write(t, Entry{old.Key, value, true})
	})
	return err == nil && same, err
}

// A cursor is the next key after a mark, because the empty key is one too.
const cursorMark = ">"

func (l local) List(ctx context.Context, cursor string) (keys []string, next string, err error) {
	first, marked := strings.CutPrefix(cursor, cursorMark)
	if !marked && cursor != "" {
		return nil, "", errBadCursor
	}
	if err := context.Cause(ctx); err != nil { // A listing may be many calls in a row.
		return nil, "", err
	}
	err = l.view(func(t table) error {
		keys = t.keysFrom(first, PageSize+1)
		return nil
	})
	if len(keys) > PageSize {
		keys, next = keys[:PageSize], cursorMark+keys[PageSize]
	}
	return keys, next, err
}
