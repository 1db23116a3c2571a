package wast

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A shape is a random type. Its flat form is worked out here, apart from package
// component, and wasmtime's validator checks it.
type shape struct {
	name  string
	flat  []string
	value func() string
}

// A generator collects the definitions that each component repeats.
type generator struct {
	*rand.Rand
	prelude, arguments string
	count              int
}

func newGenerator(seed uint64) *generator { return &generator{Rand: rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](g *generator, items ...T) T { return items[g.IntN(len(items))] }

func (g *generator) text(length int) (text string) {
	highest := pick(g, 1, 2, 5)
	for range length {
		first := []rune{'a', 0xe0, 0x3b1, 0x4e00, 0x1f600}[g.IntN(highest)]
		text += string(first + g.Int32N(20))
	}
	return `"` + text + `"`
}

func (g *generator) primitive() shape {
	scalar := func(name, core string, value func() any) shape {
		return shape{name, []string{core}, func() string { return fmt.Sprintf("(%s.const %v)", name, value()) }}
	}
	switch bits := pick(g, 8, 16, 32, 64); g.IntN(7) {
	case 0:
		return scalar("bool", "i32", func() any { return g.IntN(2) == 0 })
	case 1:
		return scalar(fmt.Sprint("u", bits), fmt.Sprint("i", max(bits, 32)), func() any { return g.Uint64() >> (64 - bits) })
	case 2:
		return scalar(fmt.Sprint("s", bits), fmt.Sprint("i", max(bits, 32)), func() any { return int64(g.Uint64()) >> (64 - bits) })
	case 3:
		name := fmt.Sprint("f", max(bits, 32))
		return scalar(name, name, func() any { return pick[any](g, float32(g.NormFloat64()), "-0.0", "inf") })
	case 4:
		return scalar("char", "i32", func() any { return g.text(1) })
	}
	return shape{"string", []string{"i32", "i32"}, func() string { return "(str.const " + g.text(g.IntN(6)) + ")" }}
}

func (g *generator) define(definition string, flat []string, value func() string) shape {
	g.count++
	g.prelude += fmt.Sprintf("(type $d%d (%s)) (import \"t%[1]d\" (type $t%[1]d (eq $d%[1]d)))\n", g.count, definition)
	g.arguments += fmt.Sprintf(`(with "t%d" (type $t%[1]d))`, g.count)
	return shape{fmt.Sprint("$t", g.count), flat, value}
}

func repeat(n int, item func(int) string) (text string) {
	for i := range n {
		text += " " + item(i)
	}
	return text
}

func joined(payloads ...shape) []string {
	flat := []string{"i32"}
	for _, payload := range payloads {
		for i, core := range payload.flat {
			switch {
			case i+1 == len(flat):
				flat = append(flat, core)
			case flat[i+1] == core:
			case strings.HasSuffix(core, "32") && strings.HasSuffix(flat[i+1], "32"):
				flat[i+1] = "i32"
			default:
				flat[i+1] = "i64"
			}
		}
	}
	return flat
}

func (g *generator) shape(depth int) shape {
	if depth == 0 || g.IntN(6) == 0 {
		return g.primitive()
	}
	none := shape{value: func() string { return "" }}
	some := func(n int, mayBeNone bool) (parts []shape, flat []string) {
		for range n {
			part := none
			if !mayBeNone || g.IntN(3) > 0 {
				part = g.shape(depth - 1)
			}
			parts, flat = append(parts, part), append(flat, part.flat...)
		}
		return parts, flat
	}
	label := func(i int) string { return fmt.Sprintf(`"l%d"`, i) }
	switch n := 1 + g.IntN(5); g.IntN(8) {
	case 0:
		elem := g.shape(depth - 1)
		return g.define("list "+elem.name, []string{"i32", "i32"}, func() string {
			return "(list.const" + repeat(g.IntN(4), func(int) string { return elem.value() }) + ")"
		})
	case 1:
		parts, flat := some(n, false)
		return g.define("record"+repeat(n, func(i int) string { return "(field " + label(i) + " " + parts[i].name + ")" }), flat, func() string {
			return "(record.const" + repeat(n, func(i int) string { return "(field " + label(i) + " " + parts[i].value()[1:] }) + ")"
		})
	case 2:
		parts, flat := some(n, false)
		return g.define("tuple"+repeat(n, func(i int) string { return parts[i].name }), flat, func() string {
			return "(tuple.const" + repeat(n, func(i int) string { return parts[i].value() }) + ")"
		})
	case 3:
		parts, _ := some(n, true)
		return g.define("variant"+repeat(n, func(i int) string { return "(case " + label(i) + " " + parts[i].name + ")" }), joined(parts...), func() string {
			i := g.IntN(n)
			return "(variant.const " + label(i) + " " + parts[i].value() + ")"
		})
	case 4:
		n = pick(g, n, 256, 257)
		return g.define("enum"+repeat(n, label), []string{"i32"}, func() string { return "(enum.const " + label(pick(g, n-1, g.IntN(n))) + ")" })
	case 5:
		n = pick(g, n, 8, 9, 16, 17, 32)
		return g.define("flags"+repeat(n, label), []string{"i32"}, func() string {
			return "(flags.const" + repeat(n, func(i int) string { return pick(g, "", label(i)) }) + ")"
		})
	case 6:
		inner := g.shape(depth - 1)
		return g.define("option "+inner.name, joined(inner), func() string { return pick(g, "(option.none)", "(option.some "+inner.value()+")") })
	}
	sides, _ := some(2, true)
	definition := "result " + sides[0].name
	if sides[1].name != "" {
		definition += " (error " + sides[1].name + ")"
	}
	return g.define(definition, joined(sides...), func() string {
		return pick(g, "(result.ok "+sides[0].value()+")", "(result.err "+sides[1].value()+")")
	})
}

func (s shape) coreParams() []string {
	if len(s.flat) > 16 {
		return []string{"i32"}
	}
	return s.flat
}

// heap has an allocator that always moves a block, and wipes the old one.
const heap = `(core module $Heap (memory (export "memory") 8) (global $top (export "top") (mut i32) (i32.const 256))
  (func (export "realloc") (param $old i32) (param $size i32) (param $align i32) (param $new i32) (result i32) (local $at i32)
    (local.set $at (i32.and (i32.add (global.get $top) (i32.sub (local.get $align) (i32.const 1))) (i32.sub (i32.const 0) (local.get $align))))
    (global.set $top (i32.add (local.get $at) (local.get $new)))
    (memory.copy (local.get $at) (local.get $old) (select (local.get $size) (local.get $new) (i32.lt_u (local.get $size) (local.get $new))))
    (memory.fill (local.get $old) (i32.const 0) (local.get $size))
    (local.get $at)))
  (core instance $heap (instantiate $Heap))`

func (g *generator) options() string {
	return `(memory (core memory $heap "memory")) (realloc (core func $heap "realloc")) string-encoding=` + pick(g, "utf8", "utf16", "latin1+utf16")
}

// forwarder returns a component whose export f passes its argument on to its import, and the result back.
func (g *generator) forwarder(param, result shape) string {
	const resultArea = "(i32.const 400000)"
	params, options := strings.Join(param.coreParams(), " "), g.options()
	pass := repeat(len(param.coreParams()), func(i int) string { return fmt.Sprintf("(local.get %d)", i) })
	lowered, lifted, body := "(param "+params+" i32)", "i32", "(call $next"+pass+resultArea+")"+resultArea
	if len(result.flat) == 1 {
		lowered, lifted, body = "(param "+params+") (result "+result.flat[0]+")", result.flat[0], "(call $next"+pass+")"
	}
	signature := fmt.Sprintf(`(param "x" %s) (result %s)`, param.name, result.name)
	return fmt.Sprintf(`%s (import "next" (func $next %s)) %s
  (core func $next (canon lower (func $next) %s))
  (core module $M (import "" "next" (func $next %s)) (func (export "f") (param %s) (result %s) %s))
  (core instance $m (instantiate $M (with "" (instance (export "next" (func $next))))))
  (func (export "f") %[2]s (canon lift (core func $m "f") %[4]s))`, g.prelude, signature, heap, options, lowered, params, lifted, body)
}

// roundTrip sends values from the host through two components, to the host, and back.
func roundTrip(seed uint64) string {
	g := newGenerator(seed)
	s := g.shape(3)
	script := fmt.Sprintf(`(component %s (import "echo" (func $echo (param "x" %s) (result %[2]s)))
(component $Inner %s) (instance $inner (instantiate $Inner %s (with "next" (func $echo))))
(component $Outer %s) (instance $outer (instantiate $Outer %[4]s (with "next" (func $inner "f"))))
(export "f" (func $outer "f")))`, g.prelude, s.name, g.forwarder(s, s), g.arguments, g.forwarder(s, s))
	for range 8 {
		script += fmt.Sprintf("\n(assert_return (invoke \"f\" %s) %[1]s)", s.value())
	}
	return script
}

func TestRandomValuesCrossComponentsUnchanged(t *testing.T) {
	spilled := 0
	for seed := range uint64(150) {
		script := roundTrip(seed)
		if failures := Run(engine, script); failures != nil {
			t.Fatalf("seed %d: %v\n%s", seed, failures, script)
		}
		if s := newGenerator(seed).shape(3); !slices.Equal(s.flat, s.coreParams()) {
			spilled++
		}
	}
	if spilled == 0 {
		t.Error("no type was too large to pass flat")
	}
}
