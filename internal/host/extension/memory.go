package extension

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
)

var errMemoryReturned = errors.New("a guest's memory was used after the host function that it was given to had returned")

// A Memory is a core module's, lent to the program while the guest does not run. It is safe for concurrent use. No slice of it
// is ever handed out, since the pool gives the same addresses to other guests later.
type Memory struct {
	mu        sync.Mutex
	bytes     []byte
	isRevoked bool
}

// LendMemory returns a memory that must be revoked before its guest runs again or is freed.
func LendMemory(bytes []byte) *Memory { return &Memory{bytes: bytes} }

// Revoke waits for an access under way, and fails all later ones. m may be nil.
func (m *Memory) Revoke() {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.bytes, m.isRevoked = nil, true
	}
}

// at is called with m.mu held.
func (m *Memory) at(offset uint32, length uint64) ([]byte, error) {
	switch end := uint64(offset) + length; {
	case m.isRevoked:
		return nil, errMemoryReturned
	case end > uint64(len(m.bytes)):
		return nil, fmt.Errorf("%d bytes at %d are outside the guest's exported memory, which has %d", length, offset, len(m.bytes))
	default:
		return m.bytes[offset:end], nil
	}
}

// Read returns a copy.
func (m *Memory) Read(offset, length uint32) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	data, err := m.at(offset, uint64(length))
	return bytes.Clone(data), err
}

// Write writes all of data, or nothing.
func (m *Memory) Write(offset uint32, data []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	place, err := m.at(offset, uint64(len(data)))
	copy(place, data)
	return err
}
