package cache

import (
	"bytes"
	"context"
	"sync"
)

// Memory is a [Store] that lives and dies with the process. It has no limits.
type Memory struct {
	mu      sync.Mutex
	entries map[string]memoryItem    // by the name that the entry would have on disk
	held    map[string]chan struct{} // closed on unlock
}

type memoryItem struct {
	trailer  trailer
	artifact []byte
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	return &Memory{entries: map[string]memoryItem{}, held: map[string]chan struct{}{}}
}

// Get implements [Store].
func (m *Memory) Get(key Key) (*Entry, error) {
	if err := key.validate(); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	item, ok := m.entries[key.name()]
	if !ok {
		return nil, ErrNotFound
	}
	if err := item.trailer.matches(key); err != nil {
		return nil, &InvalidError{key.name(), err.Error()}
	}
	return NewEntry(item.artifact), nil
}

// Put implements [Store].
func (m *Memory) Put(key Key, artifact []byte) error {
	if err := key.validate(); err != nil {
		return err
	}
	item := memoryItem{trailer{source: key.Source, fingerprint: key.Fingerprint}, bytes.Clone(artifact)}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries[key.name()] = item
	return nil
}

// Remove implements [Store].
func (m *Memory) Remove(key Key) error {
	if err := key.validate(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.entries, key.name())
	return nil
}

// Lock implements [Store].
func (m *Memory) Lock(ctx context.Context, key Key) (func(), error) {
	if err := key.validate(); err != nil {
		return nil, err
	}
	name := key.name()
	for {
		m.mu.Lock()
		released, busy := m.held[name]
		if !busy {
			released = make(chan struct{})
			m.held[name] = released
			m.mu.Unlock()
			return func() {
				m.mu.Lock()
				defer m.mu.Unlock()
				delete(m.held, name)
				close(released)
			}, nil
		}
		m.mu.Unlock()
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
