package aot

import (
	"context"
	"errors"
	"sync"
)

// shared is a map of reference-counted values. It gets each value once, and closes it when its last user releases it.
// The zero value is ready.
type shared[K comparable, V interface{ close() }] struct {
	mu    sync.Mutex
	items map[K]*sharedItem[V]
}

// A sharedItem is a value, or the attempt to get it.
type sharedItem[V any] struct {
	done  chan struct{}
	users int
	value V
	err   error
}

// use returns the value for key, and a function that releases it. It calls obtain unless another caller has the value
// or is getting it. It calls willWait before it waits for that other caller.
func (s *shared[K, V]) use(ctx context.Context, key K, willWait func(), obtain func() (V, error)) (value V, release func(), err error) {
	for {
		item, first := s.join(key)
		release = func() { s.leave(key, item) }
		if first {
			s.fill(key, item, obtain)
			return item.value, release, item.err
		}
		select {
		case <-item.done:
		default:
			willWait()
		}
		select {
		case <-item.done:
		case <-ctx.Done():
			release()
			return value, nil, ctx.Err()
		}
		if item.err == nil {
			return item.value, release, nil
		}
		// Try again: the other caller may have failed only because of its own path, pin or context.
	}
}

// fill gets an item's value. If that fails, also by a panic, the item is forgotten, so that those who wait try again.
func (s *shared[K, V]) fill(key K, item *sharedItem[V], obtain func() (V, error)) {
	defer func() {
		if item.err != nil {
			s.mu.Lock()
			delete(s.items, key)
			s.mu.Unlock()
		}
		close(item.done)
	}()
	item.err = errors.New("getting the value has panicked")
	item.value, item.err = obtain()
}

func (s *shared[K, V]) join(key K) (item *sharedItem[V], first bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.items == nil {
		s.items = map[K]*sharedItem[V]{}
	}
	first = s.items[key] == nil
	if first {
		s.items[key] = &sharedItem[V]{done: make(chan struct{})}
	}
	s.items[key].users++
	return s.items[key], first
}

func (s *shared[K, V]) leave(key K, item *sharedItem[V]) {
	s.mu.Lock()
	item.users--
	last := item.users == 0 && s.items[key] == item
	if last {
		delete(s.items, key)
	}
	s.mu.Unlock()
	if last {
		item.value.close()
	}
}
