// Package wrap rewrites a component so that stream bytes bypass wasmtime's C
// API, which boxes each byte of a list<u8> separately.
//
// In guest memory a list<u8> is an address and a length, exactly like a
// tuple<u32, u32>. So the component's stream reads and writes are pointed at
// twin imports that are typed that way, and the host copies to and from guest
// memory itself. No core module changes and no instance is added.
package wrap

import (
	"bytes"
	"maps"
	"slices"
	"strings"
)

// Version is part of the fingerprint. Raise it when Rewrite's output changes.
const Version = 1

// MaxBindings is how many pairs of memory and allocator one component may use.
const MaxBindings = 4

// The functions of wasi:io/streams that have twins.
const (
	Read          = "[method]input-stream.read"
	BlockingRead  = "[method]input-stream.blocking-read"
	Write         = "[method]output-stream.write"
	BlockingWrite = "[method]output-stream.blocking-write-and-flush"
)

const twinPrefix = "runner-direct-"

// An Export is an export of the Nth core instance that a component creates.
type Export struct {
	Instance uint32 `json:"instance"`
	Name     string `json:"name"`
}

// A Binding says where a twin finds the guest's bytes.
type Binding struct {
	Memory  Export `json:"memory"`
	Realloc Export `json:"realloc"`
}

// Twin names the twin of a function for the binding with this index.
func Twin(function string, binding int) string {
	_, method, _ := strings.Cut(function, ".")
	return twinPrefix + method + "-" + string(rune('a'+binding))
}

// IsTwin reports whether name is reserved for twins.
func IsTwin(name string) bool { return strings.HasPrefix(name, twinPrefix) }

// Rewrite returns the rewritten component and its bindings, or nil if wasm is
// not an HTTP handler that can be rewritten.
func Rewrite(wasm []byte) (rewritten []byte, bindings []Binding) {
	defer func() {
		if r := recover(); r != nil {
			if r != (unsupported{}) {
				panic(r)
			}
			rewritten, bindings = nil, nil
		}
	}()
	// A guest that named a twin itself could call it before its memory exists.
	require(!bytes.Contains(wasm, []byte(twinPrefix)))
	c := parse(wasm)
	// A command runs on wasmtime's own WASI, which has no twins.
	require(c.exportsPrefix("wasi:http/incoming-handler@") && !c.exportsPrefix("wasi:cli/run@"))
	p := plan{additions: map[*instanceType]*additions{}}
	for _, f := range c.functions {
		if f.streams != nil && f.streams.imports == 1 && f.uses == 1 {
			p.redirect(f)
		}
	}
	require(len(p.bindings) > 0)
	return p.apply(wasm, c.sections), p.bindings
}

// An edit replaces wasm[start:end].
type edit struct {
	start, end int
	text       []byte
}

type plan struct {
	bindings  []Binding
	additions map[*instanceType]*additions
	edits     []edit
}

// redirect points f at its twin, if it has one and its memory can be found.
func (p *plan) redirect(f *function) {
	name := f.alias.name
	reads := name == Read || name == BlockingRead
	if !reads && name != Write && name != BlockingWrite || f.memory.Name == "" || reads && f.realloc.Name == "" {
		return
	}
	index := slices.IndexFunc(p.bindings, func(b Binding) bool {
		return b.Memory == f.memory && (!reads || b.Realloc == f.realloc)
	})
	if index < 0 {
		if len(p.bindings) == MaxBindings {
			return
		}
		index, p.bindings = len(p.bindings), append(p.bindings, Binding{f.memory, f.realloc})
	}
	if p.additions[f.streams] == nil {
		p.additions[f.streams] = &additions{to: f.streams, exported: map[string]bool{}}
	}
	twin := Twin(name, index)
	p.additions[f.streams].declareTwin(name, twin, reads)
	p.edits = append(p.edits, edit{f.alias.nameStart, f.alias.nameEnd, appendName(nil, twin)})
}

func (p *plan) apply(wasm []byte, sections []section) []byte {
	edits := p.edits
	for a := range maps.Values(p.additions) {
		edits = append(edits,
			edit{a.to.countStart, a.to.countEnd, appendNumber(nil, a.to.declCount+a.typeCount+len(a.exported))},
			edit{a.to.end, a.to.end, a.text})
	}
	slices.SortFunc(edits, func(a, b edit) int { return a.start - b.start })

	out := append(make([]byte, 0, len(wasm)+1024), componentHeader...)
	for _, s := range sections {
		if len(edits) == 0 || edits[0].start > s.end {
			out = append(out, wasm[s.start:s.end]...)
			continue
		}
		var body []byte
		from := s.body
		for ; len(edits) > 0 && edits[0].start <= s.end; edits = edits[1:] {
			body = append(append(body, wasm[from:edits[0].start]...), edits[0].text...)
			from = edits[0].end
		}
		body = append(body, wasm[from:s.end]...)
		out = append(appendNumber(append(out, s.id), len(body)), body...)
	}
	return out
}
