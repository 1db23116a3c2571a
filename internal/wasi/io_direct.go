package wasi

import (
	"errors"

	"github.com/runner/runner/internal/wrap"
)

// A span is how a rewritten component sees a list<u8>; see package wrap.
type span struct{ Address, Length uint32 }

var errOutOfBounds = errors.New("the guest named bytes outside its memory")

func addTwins(functions map[string]any) {
	for binding := range wrap.MaxBindings {
		for name, read := range map[string]func(*inputStream, *host, uint64) ([]byte, error){
			wrap.Read: (*inputStream).read, wrap.BlockingRead: (*inputStream).blockingRead,
		} {
			functions[wrap.Twin(name, binding)] = func(h *host, s *inputStream, limit uint64) (span, error) {
				data, err := read(s, h, limit)
				if err != nil {
					return span{}, err
				}
				return h.giveToGuest(h.bindings[binding], data), nil
			}
		}
		for name, write := range map[string]func(*outputStream, *host, []byte) error{
			wrap.Write: (*outputStream).write, wrap.BlockingWrite: (*outputStream).blockingWrite,
		} {
			functions[wrap.Twin(name, binding)] = func(h *host, s *outputStream, contents span) error {
				return write(s, h, h.guestBytes(h.bindings[binding], contents))
			}
		}
	}
}

// guestBytes returns guest memory itself, valid until guest code next runs.
func (h *host) guestBytes(binding wrap.Binding, s span) []byte {
	memory, err := h.store.GuestMemory(binding.Memory.Instance, binding.Memory.Name)
	if err != nil {
		panic(err)
	}
	return within(memory, s.Address, uint64(s.Length))
}

func within(memory []byte, address uint32, length uint64) []byte {
	end := uint64(address) + length
	if end > uint64(len(memory)) {
		panic(errOutOfBounds)
	}
	return memory[address:end:end]
}

// giveToGuest allocates even for no bytes, as wasmtime does: guests rely on it.
func (h *host) giveToGuest(binding wrap.Binding, data []byte) span {
	address, err := h.store.GuestAlloc(binding.Realloc.Instance, binding.Realloc.Name, uint32(len(data)))
	if err != nil {
		panic(err)
	}
	s := span{address, uint32(len(data))}
	copy(h.guestBytes(binding, s), data)
	return s
}
