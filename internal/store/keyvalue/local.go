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
	// get returns a value that nobody may change.
	get(key string) (Entry, error)
	// put takes what get has returned for the key, and keeps the size up to date.
	put(old, entry Entry) error
	// keysFrom returns up to n keys in order, starting at or after first.
	keysFrom(first string, n int) ([]string, error)
	// size is the cost of all entries. Only a transaction that writes knows it.
	size() int64
}

// A database runs transactions. change must make no change if it returns a [Refusal].
type database interface {
	probe(context.Context) error
	// view may skip the transaction if look is to make only one call, which is atomic by itself.
	view(ctx context.Context, calls int, look func(table) error) error
	update(ctx context.Context, change func(table) error) error
	Close() error
}

// local is a [Backend] on a database in this process.
type local struct {
	database
	maxSize int64 // negative for no limit
}

func (l local) Get(ctx context.Context, keys ...string) ([]Entry, error) {
	entries := make([]Entry, len(keys))
	err := l.view(ctx, len(keys), func(t table) (err error) {
		total := 0
		for i, key := range keys {
			if entries[i], err = t.get(key); err != nil {
				return err
			}
			if total += len(entries[i].Value); total > MaxBatchBytes {
				return errLargeResult
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return entries, nil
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
		old, err := t.get(key)
		if err != nil {
			return err
		}
		growth += cost(entry) - cost(old)
	}
	if err := l.checkGrowth(t, growth); err != nil {
		return err
	}
	for key, entry := range last {
		old, err := t.get(key) // A batch may replace gigabytes, which are not all kept from above.
		if err == nil {
			err = t.put(old, entry)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l local) checkGrowth(t table, growth int64) error {
	if growth > 0 && l.maxSize >= 0 && t.size()+growth > l.maxSize {
		return errFull
	}
	return nil
}

func (l local) replace(t table, old Entry, value []byte) error {
	entry := Entry{old.Key, value, true}
	if err := l.checkGrowth(t, cost(entry)-cost(old)); err != nil {
		return err
	}
	return t.put(old, entry)
}

func (l local) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	var sum int64
	err := l.update(ctx, func(t table) error {
		old, err := t.get(key)
		if err == nil {
			sum, err = add(old, delta)
		}
		if err != nil {
			return err
		}
		return l.replace(t, old, strconv.AppendInt(nil, sum, 10))
	})
	if err != nil {
		return 0, err // The change may still be running.
	}
	return sum, nil
}

func (l local) Swap(ctx context.Context, old Entry, value []byte) (bool, error) {
	var same bool
	err := l.update(ctx, func(t table) error {
		now, err := t.get(old.Key)
		if same = now.Exists == old.Exists && bytes.Equal(now.Value, old.Value); err != nil || !same {
			return err
		}
		return l.replace(t, now, value)
	})
	return err == nil && same, err
}

// A cursor is a marker followed by the next key. Without the marker, the empty key would look like the end.
const cursorMark = ">"

func (l local) List(ctx context.Context, cursor string) (keys []string, next string, err error) {
	first, marked := strings.CutPrefix(cursor, cursorMark)
	if !marked && cursor != "" {
		return nil, "", errBadCursor
	}
	if err := context.Cause(ctx); err != nil { // A listing may be many calls in a row.
		return nil, "", err
	}
	err = l.view(ctx, 1, func(t table) (err error) {
		keys, err = t.keysFrom(first, PageSize+1)
		return err
	})
	if err != nil {
		return nil, "", err
	}
	if len(keys) > PageSize {
		keys, next = keys[:PageSize], cursorMark+keys[PageSize]
	}
	return keys, next, nil
}
