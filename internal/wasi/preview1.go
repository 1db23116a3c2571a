package wasi

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/runner/runner/internal/exchange"
)

const preview1Module = "wasi_snapshot_preview1"

var errOutOfBounds = errors.New("the guest named bytes outside its memory")

// An errno is preview 1's result. File errors are in filesystem_errors.go.
type errno uint32

const (
	errnoOK          errno = 0
	errnoBadFile     errno = 8
	errnoInvalid     errno = 28
	errnoIO          errno = 29
	errnoNameTooLong errno = 37
	errnoNotSocket   errno = 57
	errnoUnsupported errno = 58
	errnoPipe        errno = 64
)

func errnoOf(err error) errno {
	if err == nil {
		return errnoOK
	}
	return fileErrorOf(err).errno
}

// preview1 is the state of a core module.
type preview1 struct {
	args, env []string
	files     []*openFile // by descriptor; nil where closed
}

func newPreview1(h *Host, args, env []string, stdin exchange.Source, stdout sink) *preview1 {
	p := &preview1{args: args, env: env, files: []*openFile{
		{input: &inputStream{source: stdin}}, {output: &outputStream{sink: stdout}}, {output: &outputStream{sink: h.logSink(stderr)}},
	}}
	for _, dir := range h.grants.Dirs {
		p.files = append(p.files, &openFile{grant: &dir})
	}
	return p
}

// A call is one call from a core module. Its methods take the index of an argument.
type call struct {
	*Host
	memory []byte
	args   []uint64
}

func (c call) u32(arg int) uint32 { return uint32(c.args[arg]) }

// at returns size bytes at the address in arg.
func (c call) at(arg int, size uint64) []byte { return within(c.memory, c.u32(arg), size) }

func within(memory []byte, address uint32, length uint64) []byte {
	end := uint64(address) + length
	if end > uint64(len(memory)) {
		panic(errOutOfBounds)
	}
	return memory[address:end:end]
}

// bytes returns the buffer whose address is in arg and whose length is in the next.
func (c call) bytes(arg int) []byte { return c.at(arg, uint64(c.u32(arg+1))) }

func (c call) setU32(arg int, n int) errno {
	binary.LittleEndian.PutUint32(c.at(arg, 4), uint32(n))
	return errnoOK
}

func (c call) setU64(arg int, n uint64) errno {
	binary.LittleEndian.PutUint64(c.at(arg, 8), n)
	return errnoOK
}

type preview1Func struct {
	name, params string // params as in a [component.Signature]
	run          func(call) errno
}

// CallCore answers a call to one of [Preview1Imports].
func (h *Host) CallCore(id int, memory []byte, args []uint64) uint32 {
	return uint32(provided().core[id].run(call{h, memory, args}))
}

func preview1Funcs() []preview1Func {
	notSocket := withDescriptor(func(call, *openFile) errno { return errnoNotSocket })
	always := func(result errno) func(call) errno { return func(call) errno { return result } }
	return slices.Concat(descriptorFuncs(), pathFuncs(), []preview1Func{
		{"args_sizes_get", "ii", func(c call) errno { return c.stringSizes(c.preview1.args) }},
		{"args_get", "ii", func(c call) errno { return c.strings(c.preview1.args) }},
		{"environ_sizes_get", "ii", func(c call) errno { return c.stringSizes(c.preview1.env) }},
		{"environ_get", "ii", func(c call) errno { return c.strings(c.preview1.env) }},
		{"clock_res_get", "ii", func(c call) errno { return c.setU64(1, 1) }},
		{"clock_time_get", "iIi", func(c call) errno { return c.setU64(2, clockTime(c.u32(0))) }},
		{"poll_oneoff", "iiii", call.pollOneoff},
		{"proc_exit", "i", func(c call) errno { panic(&ExitError{Code: int(c.u32(0))}) }},
		{"proc_raise", "i", always(errnoUnsupported)},
		{"random_get", "ii", call.randomGet},
		{"sched_yield", "", always(errnoOK)},
		{"sock_accept", "iii", notSocket},
		{"sock_recv", "iiiiii", notSocket},
		{"sock_send", "iiiii", notSocket},
		{"sock_shutdown", "ii", notSocket},
	})
}

func (c call) stringSizes(list []string) errno {
	size := 0
	for _, text := range list {
		size += len(text) + 1
	}
	c.setU32(0, len(list))
	return c.setU32(1, size)
}

func (c call) strings(list []string) errno {
	pointers, next := c.at(0, 4*uint64(len(list))), c.u32(1)
	for i, text := range list {
		binary.LittleEndian.PutUint32(pointers[4*i:], next)
		next += uint32(copy(within(c.memory, next, uint64(len(text))+1), text+"\x00"))
	}
	return errnoOK
}

// clockTime answers for the CPU-time clocks with the monotonic one.
func clockTime(clock uint32) uint64 {
	const realtime = 0
	if clock == realtime {
		return uint64(time.Now().UnixNano())
	}
	return monotonicNow()
}

func (c call) randomGet() errno {
	for part := range slices.Chunk(c.bytes(0), 1<<20) {
		c.Tick()
		rand.Read(part)
	}
	return errnoOK
}

func (c call) pollOneoff() errno {
	const subscriptionSize, eventSize, maxSubscriptions = 48, 32, 16_384
	count := uint64(c.u32(2))
	if count == 0 || count > maxSubscriptions {
		return errnoInvalid
	}
	// The guest may let the two arrays overlap.
	subscriptions, events := slices.Clone(c.at(0, count*subscriptionSize)), c.at(1, count*eventSize)
	pollables, results := make([]*pollable, count), make([]errno, count)
	for i := range pollables {
		pollables[i], results[i] = c.subscribe(subscriptions[i*subscriptionSize:])
	}
	ready := poll(c.Host, pollables)
	for n, i := range ready {
		subscription, event := subscriptions[i*subscriptionSize:], events[n*eventSize:][:eventSize]
		clear(event)
		copy(event, subscription[:8]) // the guest's own tag
		binary.LittleEndian.PutUint16(event[8:], uint16(results[i]))
		event[10], event[16] = subscription[8], 1 // its type, and a byte that can be moved
	}
	return c.setU32(3, len(ready))
}

// subscribe returns a pollable that is ready at once for a file or an error.
func (c call) subscribe(subscription []byte) (*pollable, errno) {
	const clockEvent, readEvent, absoluteTime = 0, 1, 1
	kind, id := subscription[8], binary.LittleEndian.Uint32(subscription[16:])
	if kind == clockEvent {
		wait := binary.LittleEndian.Uint64(subscription[24:])
		if subscription[40]&absoluteTime != 0 {
			wait -= min(wait, clockTime(id))
		}
		return &pollable{deadline: time.Now().Add(nanoseconds(wait))}, errnoOK
	}
	switch f := c.preview1.file(id); {
	case f == nil:
		return &pollable{}, errnoBadFile
	case kind == readEvent && f.input != nil:
		return &pollable{event: f.input.source}, errnoOK
	case kind != readEvent && f.output != nil:
		return &pollable{event: f.output}, errnoOK
	}
	return &pollable{}, errnoOK
}
