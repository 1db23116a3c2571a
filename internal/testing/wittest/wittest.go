// Package wittest supports property tests of values that cross the canonical ABI. It makes random component types,
// random values of them as WAVE text, and guests in the text format that pass such values on unchanged.
package wittest

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
)

// Pick returns one of items.
func Pick[T any](r *rand.Rand, items ...T) T { return items[r.IntN(len(items))] }

// Text returns a string of characters from many scripts, with some that need escapes.
func Text(r *rand.Rand, length int) string {
	var text strings.Builder
	for range length {
		text.WriteRune(Pick(r, 0, ' ', 'Z', 'a', 0x7f, 0xe0, 0x300, 0x3b1, 0x2000, 0x4e00, 0xe000, 0x1f600) + r.Int32N(16))
	}
	return text.String()
}

// RandomType returns a type without handles that nests at most depth deep.
func RandomType(r *rand.Rand, depth int) *component.Type {
	if depth == 0 || r.IntN(6) == 0 {
		return component.NewType(component.Kind(r.IntN(int(component.String)+1)), nil, nil, 0)
	}
	some := func(n int, mayBeAbsent bool) []*component.Type {
		elems := make([]*component.Type, n)
		for i := range elems {
			if !mayBeAbsent || r.IntN(3) > 0 {
				elems[i] = RandomType(r, depth-1)
			}
		}
		return elems
	}
	labels := func(n int) (labels []string) {
		for i := range n {
			labels = append(labels, fmt.Sprint("max-size", i))
		}
		labels[0] = Pick(r, "first", "ok", "none", "HTTP")
		return labels
	}
	n, kind := 1+r.IntN(5), component.List+component.Kind(r.IntN(int(component.Flags-component.List)+1))
	switch kind {
	case component.List:
		return component.NewType(kind, some(1, false), nil, 0)
	case component.Tuple:
		return component.NewType(kind, some(n, false), nil, 0)
	case component.Record, component.Variant:
		return component.NewType(kind, some(n, kind == component.Variant), labels(n), 0)
	case component.Enum:
		n = Pick(r, n, 256, 257)
		return component.NewType(kind, make([]*component.Type, n), labels(n), 0)
	case component.Option:
		return component.NewType(kind, append([]*component.Type{nil}, some(1, false)...), nil, 0)
	case component.Result:
		return component.NewType(kind, some(2, true), nil, 0)
	}
	return component.NewType(kind, nil, labels(Pick(r, n, 8, 9, 17, 32)), 0)
}

// definitions are the text of the types in a component.
type definitions struct {
	strings.Builder
	count int
}

func (d *definitions) name(t *component.Type) string {
	if t == nil {
		return ""
	}
	if t.Kind <= component.String {
		return t.Kind.String()
	}
	text := t.Kind.String()
	for i := range max(len(t.Elems), len(t.Labels)) {
		switch {
		case t.Kind == component.Record:
			text += fmt.Sprintf(" (field %q %s)", t.Labels[i], d.name(t.Elems[i]))
		case t.Kind == component.Variant:
			text += fmt.Sprintf(" (case %q %s)", t.Labels[i], d.name(t.Elems[i]))
		case t.Kind == component.Enum || t.Kind == component.Flags:
			text += fmt.Sprintf(" %q", t.Labels[i])
		case t.Kind == component.Result && i == 1 && t.Elems[i] != nil:
			text += " (error " + d.name(t.Elems[i]) + ")"
		default:
			text += " " + d.name(t.Elems[i])
		}
	}
	d.count++
	fmt.Fprintf(d, "(type $d%d (%s)) (import \"t%[1]d\" (type $t%[1]d (eq $d%[1]d)))\n", d.count, text)
	return fmt.Sprint("$t", d.count)
}

// heap has an allocator that never frees, and a place for results at address 0.
const heap = `(core module $Heap (memory (export "memory") 64) (global $top (mut i32) (i32.const 65536))
  (func (export "realloc") (param $old i32) (param $size i32) (param i32) (param $new i32) (result i32) (local $at i32)
    (local.set $at (global.get $top))
    (global.set $top (i32.and (i32.add (local.get $at) (i32.add (local.get $new) (i32.const 7))) (i32.const -8)))
    (memory.copy (local.get $at) (local.get $old) (select (local.get $size) (local.get $new) (i32.lt_u (local.get $size) (local.get $new))))
    (local.get $at)))
(core instance $heap (instantiate $Heap))`

func options(encoding string) string {
	return `(memory (core memory $heap "memory")) (realloc (core func $heap "realloc")) string-encoding=` + encoding
}

func coreTypes(flat string) string {
	return strings.NewReplacer("i", "i32 ", "I", "i64 ", "f", "f32 ", "F", "f64 ").Replace(flat)
}

// Forwarder returns a component whose export "forward" passes a t to its import "pass", and returns what that does.
func Forwarder(t *component.Type, encoding string) string {
	var d definitions
	signature, flat, args := fmt.Sprintf(`(param "x" %s) (result %[1]s)`, d.name(t)), t.Flat, ""
	if len(flat) > component.MaxFlatParams {
		flat = "i"
	}
	for i := range flat {
		args += fmt.Sprintf("(local.get %d)", i)
	}
	lowered, result, body := "(param "+coreTypes(flat)+"i32)", "i32", "(call $pass "+args+"(i32.const 0)) (i32.const 0)"
	if len(t.Flat) == 1 {
		lowered, result, body = "(param "+coreTypes(flat)+") (result "+coreTypes(flat)+")", coreTypes(flat), "(call $pass "+args+")"
	}
	return fmt.Sprintf(`(component %s (import "pass" (func $pass %s)) %s
(core func $pass (canon lower (func $pass) %s))
(core module $M (import "" "pass" (func $pass %s)) (func (export "f") (param %s) (result %s) %s))
(core instance $m (instantiate $M (with "" (instance (export "pass" (func $pass))))))
(func (export "forward") %[2]s (canon lift (core func $m "f") %[4]s)))`,
		d.String(), signature, heap, options(encoding), lowered, coreTypes(flat), result, body)
}

// Echo returns a component without imports whose export "echo" returns the list<t> that it is given.
func Echo(t *component.Type) string {
	var d definitions
	name := d.name(t)
	return fmt.Sprintf(`(component %s %s
(core module $M (import "" "memory" (memory 1)) (func (export "f") (param i32 i32) (result i32)
  (i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) (i32.const 0)))
(core instance $m (instantiate $M (with "" (instance $heap))))
(func (export "echo") (param "x" (list %s)) (result (list %[3]s)) (canon lift (core func $m "f") %s)))`, d.String(), heap, name, options("utf8"))
}
