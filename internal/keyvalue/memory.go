package keyvalue

import (
	"context"
	"slices"
	"sync"
)

// memory is a database and its own table. It is for tests, so a listing may sort all keys.
type memory struct {
	mu     sync.RWMutex
	values map[string][]byte
	bytes  int64
}

func (m *memory) view(look func(table) error) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return look(m)
}

func (m *memory) update(_ context.Context, change func(table) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return change(m)
}

func (*memory) Close() error { return nil }

func (m *memory) get(key string) Entry {
	value, exists := m.values[key]
	return Entry{key, value, exists}
}

func (m *memory) put(entry Entry) error {
	if entry.Exists {
		m.values[entry.Key] = entry.Value
	} else {
		delete(m.values, entry.Key)
	}
	return nil
}

func (m *memory) keysFrom(first string, n int) (keys []string) {
	for key := range m.values {
		if key >= first {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys[:min(n, len(keys))]
}

func (m *memory) size() int64 { return m.bytes }

func (m *memory) setSize(size int64) error {
	m.bytes = size
	return nil
}
