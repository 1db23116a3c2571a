package wasi

import (
	"errors"

	"github.com/runner/runner/internal/wit"
	"github.com/runner/runner/internal/wrap"
)

var errOutOfBounds = errors.New("the guest named bytes outside its memory")

// addTwins adds the reads and writes that take an address and a length in place
// of a list<u8>; see package wrap.
func addTwins(functions map[string]any) {
	for binding := range wrap.MaxBindings {
		for name, read := range map[string]func(*inputStream, *host, uint64) ([]byte, error){
			wrap.Read: (*inputStream).read, wrap.BlockingRead: (*inputStream).blockingRead,
		} {
			functions[wrap.Twin(name, binding)] = func(h *host, d *wit.Decoder, e *wit.Encoder) {
				if data, err := read(wit.Handle[*inputStream](d), h, d.U64()); e.Result(err, true) {
					e.Pair(h.giveToGuest(h.bindings[binding], data), uint32(len(data)))
				}
			}
		}
		for name, write := range map[string]func(*outputStream, *host, []byte) error{
			wrap.Write: (*outputStream).write, wrap.BlockingWrite: (*outputStream).blockingWrite,
		} {
			functions[wrap.Twin(name, binding)] = func(h *host, d *wit.Decoder, e *wit.Encoder) {
				stream := wit.Handle[*outputStream](d)
				address, length := d.Pair()
				e.Result(write(stream, h, h.guestBytes(h.bindings[binding], address, length)), false)
			}
		}
	}
}

// guestBytes returns guest memory itself, valid until guest code next runs.
func (h *host) guestBytes(binding wrap.Binding, address, length uint32) []byte {
	memory, err := h.store.GuestMemory(binding.Memory.Instance, binding.Memory.Name)
	if err != nil {
		panic(err)
	}
	return within(memory, address, uint64(length))
}

func within(memory []byte, address uint32, length uint64) []byte {
	end := uint64(address) + length
	if end > uint64(len(memory)) {
		panic(errOutOfBounds)
	}
	return memory[address:end:end]
}

// giveToGuest allocates even for no bytes, as wasmtime does: guests rely on it.
func (h *host) giveToGuest(binding wrap.Binding, data []byte) (address uint32) {
	address, err := h.store.GuestAlloc(binding.Realloc.Instance, binding.Realloc.Name, uint32(len(data)))
	if err != nil {
		panic(err)
	}
	copy(h.guestBytes(binding, address, uint32(len(data))), data)
	return address
}
