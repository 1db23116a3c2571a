package keyvalue

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
)

// The limits of every store.
const (
	MaxKey   = 1 << 10
	MaxValue = 4 << 20
	// MaxBatch bounds the keys of one call, and MaxBatchBytes their values.
	MaxBatch, MaxBatchBytes = 1000, 16 << 20
	// PageSize is the most keys in a page of a listing. Redis takes it as a hint.
	PageSize = 1000
	// DefaultMaxSize bounds an embedded store or one in memory.
	DefaultMaxSize = 1 << 30
)

// An Entry is a key with its value, if it exists.
type Entry struct {
	Key    string
	Value  []byte
	Exists bool
}

// A Backend holds one store's entries: in a file, in Redis or in memory. It is safe for concurrent use. Each call is
// atomic, and a write that has returned is as durable as the store. One whose context ends may still take effect.
type Backend interface {
	// Get returns values that the caller must not change.
	Get(ctx context.Context, keys ...string) ([]Entry, error)
	// Write sets the entries that exist, and deletes the others.
	Write(ctx context.Context, entries ...Entry) error
	// Increment adds to a value in decimal, or to 0 if there is none.
	Increment(ctx context.Context, key string, delta int64) (int64, error)
	// Swap sets a key if it still is as in old.
	Swap(ctx context.Context, old Entry, value []byte) (swapped bool, err error)
	// List returns the page at a cursor, which is empty for the first and after the last.
	List(ctx context.Context, cursor string) (keys []string, next string, err error)
	Close() error
}

// A Refusal is an error that the caller caused. Its text has no path or address, so a guest may see it.
type Refusal string

func (r Refusal) Error() string { return string(r) }

const (
	errNotANumber Refusal = "the value is not a 64-bit number in decimal"
	errOverflow   Refusal = "the increment would overflow"
	errBadCursor  Refusal = "the cursor is not from a listing of this store"
	errFull       Refusal = "the store is full"
)

var (
	errLongKey    = Refusal(fmt.Sprintf("a key is longer than %d bytes", MaxKey))
	errLargeValue = Refusal(fmt.Sprintf("a value is larger than %d MiB", MaxValue>>20))
	// Guests that were written for Spin know this case by its first words.
	errLargeResult = Refusal(fmt.Sprintf("query result exceeds limit of %d MiB; ask for a smaller batch", MaxBatchBytes>>20))
	errLargeBatch  = Refusal(fmt.Sprintf("a batch has more than %d keys or %d MiB", MaxBatch, MaxBatchBytes>>20))
	errClosed      = errors.New("the store has been closed")
)

// add adds to a number in decimal. It accepts exactly the spellings that Redis does, so that all backends agree.
func add(entry Entry, delta int64) (int64, error) {
	if !entry.Exists {
		return delta, nil
	}
	n, err := strconv.ParseInt(string(entry.Value), 10, 64)
	switch {
	case err != nil || strconv.FormatInt(n, 10) != string(entry.Value):
		return 0, errNotANumber
	case delta > 0 && n > math.MaxInt64-delta, delta < 0 && n < math.MinInt64-delta:
		return 0, errOverflow
	}
	return n + delta, nil
}

// EachPage calls visit with every page of keys, until that fails.
func EachPage(ctx context.Context, store Backend, visit func(keys []string) error) error {
	for cursor := ""; ; {
		keys, next, err := store.List(ctx, cursor)
		if err == nil {
			err = visit(keys)
		}
		if err != nil || next == "" {
			return err
		}
		cursor = next
	}
}
