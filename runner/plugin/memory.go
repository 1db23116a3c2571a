package plugin

import (
	"context"
	"errors"

	"github.com/runner/runner/internal/host/extension"
)

var errNoMemory = errors.New("a component does not export its memory; only a core module does")

// A Memory is the one that a core module exports as "memory". An access that does not lie within it is an error, and changes
// nothing.
//
// A host function gets one by having a parameter of this type, which is valid until that function returns. Between calls, use
// [Instance.Memory].
type Memory interface {
	// Read returns a copy. It allocates only once it has checked the length, so a guest may choose that.
	Read(offset, length uint32) ([]byte, error)
	Write(offset uint32, data []byte) error
}

// Memory returns a core module's memory. Each access counts as a call, so during another it fails with [ErrBusy].
func (in *Instance) Memory() Memory { return idleMemory{in} }

type idleMemory struct{ handle *Instance }

func (m idleMemory) Read(offset, length uint32) (data []byte, _ error) {
	err := m.access(func(memory Memory) (err error) {
		data, err = memory.Read(offset, length)
		return err
	})
	return data, err
}

func (m idleMemory) Write(offset uint32, data []byte) error {
	return m.access(func(memory Memory) error { return memory.Write(offset, data) })
}

func (m idleMemory) access(use func(Memory) error) error {
	in := m.handle.running
	if !in.plugin.guest.IsCore() {
		return errNoMemory
	}
	return newCall(context.Background(), in, m.handle).run(steps{checkFirst: func() error { return use(extension.LendMemory(in.guest.Memory())) }})
}
