// Package lifecycle opens, follows and closes the stores that guests are granted, such as key-value stores and SQL
// databases. Every kind of store goes through the same states:
//
//   - Unknown: nothing has asked for it. It costs nothing.
//   - Granted: some module may use it. It is opened in the background, again and again until that works, so that a fault
//     shows in the log and in readiness before a guest meets it.
//   - Revoked: a reload has taken the last grant away. Its files and connections are closed. A request that began
//     earlier may go on using it, and a later reload may grant it again.
//   - Closed: the server has ended, and every call fails.
//
// A [Set] has the stores of one kind and moves them between these states. Each store has a [Health].
package lifecycle

import (
	"context"
	"errors"
	"maps"
	"sync"
)

// A Store is something that outlives requests and can fail. Its methods are called concurrently.
type Store interface {
	// Probe opens the store, and returns why it cannot be used.
	Probe(context.Context) error
	// SetGranted tells the store whether any module has it. One that is not granted keeps nothing open between calls.
	SetGranted(isGranted bool)
	Health() *Health
	Close() error
}

// A Set has one store for each key, whatever is reloaded. It is safe for concurrent use.
type Set[Key comparable, S Store] struct {
	newStore func(Key) S

	mu     sync.Mutex
	stores map[Key]S
}

// NewSet returns an empty set. newStore must not wait for a disk or a network.
func NewSet[Key comparable, S Store](newStore func(Key) S) *Set[Key, S] {
	return &Set[Key, S]{newStore: newStore, stores: map[Key]S{}}
}

// Get returns the store for a key.
func (s *Set[Key, S]) Get(key Key) S {
	s.mu.Lock()
	defer s.mu.Unlock()
	store, isKnown := s.stores[key]
	if !isKnown {
		store = s.newStore(key)
		s.stores[key] = store
	}
	return store
}

// Keep starts to open the granted stores, until ctx ends, and revokes all others. It returns the health of each granted
// store once, in the order of the keys. Calls must not overlap.
func (s *Set[Key, S]) Keep(ctx context.Context, granted []Key) (health []*Health) {
	isGranted := map[Key]bool{}
	for _, key := range granted {
		if !isGranted[key] {
			store := s.Get(key)
			store.SetGranted(true)
			store.Health().startProbe(ctx, store.Probe)
			isGranted[key], health = true, append(health, store.Health())
		}
	}
	for key, store := range s.snapshot() {
		if !isGranted[key] {
			store.Health().stopProbe()
			store.SetGranted(false)
		}
	}
	return health
}

// Close closes every store.
func (s *Set[Key, S]) Close() (err error) {
	for _, store := range s.snapshot() {
		err = errors.Join(err, store.Close())
	}
	return err
}

// snapshot lets a caller work without the lock. Closing a store can take a second, and requests for other stores must
// not wait for that.
func (s *Set[Key, S]) snapshot() map[Key]S {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.stores)
}
