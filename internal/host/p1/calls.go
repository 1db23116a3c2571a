package p1

import (
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/component"
)

// Module is what a guest imports from.
const Module = "wasi_snapshot_preview1"

var errOutOfBounds = errors.New("the guest named bytes outside its memory")

// An errno is preview 1's result. Those of files come from [wasi.Errno].
type errno uint32

const (
	errnoOK           errno = 0
	errnoBadFile      errno = 8
	errnoInvalid      errno = 28
	errnoNameTooLong  errno = 37
	errnoNotSocket    errno = 57
	errnoUnsupported  errno = 58
	errnoNotPermitted errno = 63
	errnoReadOnly     errno = 69
)

func errnoOf(err error) errno {
	if err == nil {
		return errnoOK
	}
	return errno(wasi.Errno(err))
}

// A Script is the state of one instance of a core module. It is used only on its guest's goroutine.
type Script struct {
	*wasi.Host
	arguments, env []string
	files          []*openFile // by descriptor; nil where closed
}

// NewReactor returns a script for a module that takes its requests through WASI 0.2. Its output goes to the log.
func NewReactor(h *wasi.Host) *Script { return newScript(h, nil) }

func newScript(h *wasi.Host, args []string) *Script {
	var env []string
	for _, pair := range h.Grants.Env {
		env = append(env, pair[0]+"="+pair[1])
	}
	s := &Script{Host: h}
	s.open(args, env, h.Stdin(), h.Stdout())
	return s
}

// NewCommand returns a script with the standard streams of a command's host.
func NewCommand(h *wasi.Host, args []string) *Script {
	s := newScript(h, args)
	for descriptor := range 3 {
		s.files[descriptor].terminal = h.HasTerminalAt(descriptor)
	}
	return s
}

func (s *Script) open(args, env []string, stdin exchange.Source, stdout wasi.Sink) {
	s.arguments, s.env, s.files = args, env, []*openFile{{input: stdin}, {output: stdout}, {output: s.Stderr()}}
	for _, dir := range s.Grants.Dirs {
		s.files = append(s.files, &openFile{grant: &dir})
	}
	for descriptor, f := range s.files {
		f.isInherited, f.firstNumber = true, descriptor
	}
}

// A call is one call from a core module. Its methods take the index of an argument.
type call struct {
	*Script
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

var funcs = sync.OnceValue(preview1Funcs)

// Imports lists what [Script.Call] answers, in the order of its ids.
func Imports() (imports []component.CoreImport) {
	for _, f := range funcs() {
		signature := f.params + ">i"
		if f.name == "proc_exit" {
			signature = f.params + ">"
		}
		imports = append(imports, component.CoreImport{Module: Module, Name: f.name, Signature: component.Signature(signature)})
	}
	return imports
}

// Call answers a call to one of [Imports].
func (s *Script) Call(id int, memory []byte, args []uint64) uint32 {
	result := funcs()[id].run(call{s, memory, args})
	if result == errnoReadOnly && s.Exchange == nil { // A command gets the errno that wasmtime gives, since it may test for that.
		result = errnoNotPermitted
	}
	return uint32(result)
}

func preview1Funcs() []preview1Func {
	notSocket := withDescriptor(func(call, *openFile) errno { return errnoNotSocket })
	always := func(result errno) func(call) errno { return func(call) errno { return result } }
	return slices.Concat(descriptorFuncs(), pathFuncs(), []preview1Func{
		{"args_sizes_get", "ii", func(c call) errno { return c.stringSizes(c.arguments) }},
		{"args_get", "ii", func(c call) errno { return c.strings(c.arguments) }},
		{"environ_sizes_get", "ii", func(c call) errno { return c.stringSizes(c.env) }},
		{"environ_get", "ii", func(c call) errno { return c.strings(c.env) }},
		{"clock_res_get", "ii", func(c call) errno { return c.setU64(1, 1) }},
		{"clock_time_get", "iIi", func(c call) errno { return c.setU64(2, clockTime(c.u32(0))) }},
		{"poll_oneoff", "iiii", call.pollOneoff},
		{"proc_exit", "i", func(c call) errno { panic(&wasi.ExitError{Code: int(c.u32(0))}) }},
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
	return wasi.MonotonicNow()
}

func (c call) randomGet() errno {
	for part := range slices.Chunk(c.bytes(0), 1<<20) {
		c.Tick()
		c.FillRandom(part)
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
	waits, results := make([]*wasi.Wait, count), make([]errno, count)
	for i := range waits {
		waits[i], results[i] = c.subscribe(subscriptions[i*subscriptionSize:])
	}
	ready := wasi.Poll(c.Host, waits)
	for n, i := range ready {
		subscription, event := subscriptions[i*subscriptionSize:], events[n*eventSize:][:eventSize]
		clear(event)
		copy(event, subscription[:8]) // the guest's own tag
		binary.LittleEndian.PutUint16(event[8:], uint16(results[i]))
		event[10], event[16] = subscription[8], 1 // its type, and a byte that can be moved
	}
	return c.setU32(3, len(ready))
}

// subscribe returns a wait that is over at once for a file or an error.
func (c call) subscribe(subscription []byte) (*wasi.Wait, errno) {
	const clockEvent, readEvent, absoluteTime = 0, 1, 1
	kind, id := subscription[8], binary.LittleEndian.Uint32(subscription[16:])
	if kind == clockEvent {
		wait := binary.LittleEndian.Uint64(subscription[24:])
		if subscription[40]&absoluteTime != 0 {
			wait -= min(wait, clockTime(id))
		}
		return new(wasi.Until(wasi.After(wait))), errnoOK
	}
	switch f := c.file(id); {
	case f == nil:
		return &wasi.Wait{}, errnoBadFile
	case kind == readEvent && f.input != nil:
		return &wasi.Wait{Event: f.input}, errnoOK
	case kind != readEvent && f.output != nil:
		return &wasi.Wait{Event: wasi.Writable{Sink: f.output}}, errnoOK
	}
	return &wasi.Wait{}, errnoOK
}
