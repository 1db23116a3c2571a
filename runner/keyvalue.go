package runner

import "context"

// A KeyValueStore keeps guests' keys wherever the program likes; see [Config.KeyValueStores].
//
// Its methods are called concurrently, and must return soon after ctx ends. Keys and values have been
// held to runner's limits. A guest's batch becomes one call for each key, and its increment becomes Get
// and CompareAndSwap. An error is logged, and the guest is told only that the store is unavailable.
type KeyValueStore interface {
	// Get returns a value that runner does not change.
	Get(ctx context.Context, key string) (value []byte, found bool, err error)
	// Set may keep value, which is never nil.
	Set(ctx context.Context, key string, value []byte) error
	// Delete succeeds also if there is no such key.
	Delete(ctx context.Context, key string) error
	// CompareAndSwap is Set, in one step with a check that the key's value is old. An old
	// of nil, unlike an empty one, means that the key must not exist.
	CompareAndSwap(ctx context.Context, key string, old, value []byte) (swapped bool, err error)
	// Keys returns a page of about a thousand keys at most. The cursor is empty for the first page,
	// and next is empty after the last. A guest can pass any text as a cursor.
	Keys(ctx context.Context, cursor string) (keys []string, next string, err error)
}
