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

func (*memory) probe(context.Context) error { return nil }

func (m *memory) view(_ context.Context, _ int, look func(table) error) error {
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

func (m *memory) get(key string) (Entry, error) {
	value, exists := m.values[key]
	return Entry{key, value, exists}, nil
}

func (m *memory) put(old, entry Entry) error {
	m.bytes += cost(entry) - cost(old)
	if entry.Exists {
		m.values[entry.Key] = entry.Value
	} else {
		delete(m.values, entry.Key)
	}
	return nil
}

func (m *memory) keysFrom(first string, n int) (keys []string, _ error) {
	for key := range m.values {
		if key >= first {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys[:min(n, len(keys))], nil
}

func (m *memory) size() int64 { return m.bytes }
