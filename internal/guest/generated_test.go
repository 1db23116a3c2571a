package guest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"

	"github.com/runner/runner/internal/testing/wasitest"
)

// A generatedGuest is a component with random state, none of which it exports unless another of its modules imports it. Its
// handler asks the test for one action after another, each with two operands, until it is told to respond.
type generatedGuest struct {
	*rand.Rand
	actions []action
	// never is the fallback that its code or its start calls for, if any.
	never Fallback
}

// An action is a piece of a guest's code.
type action struct {
	name, code string
	// spoils is the fallback that must follow it. changesFunctions says that a warm snapshot cannot hold its effect.
	spoils           Fallback
	changesFunctions bool
}

// These are the actions of every guest. The generated ones follow.
const (
	actRespond = iota
	actReturn
	actTrap
	actSpin
	actDump
	actLeakFields
	actLeakOwn
	actHostWrite
	firstGenerated
)

func (g *generatedGuest) oneIn(n int) bool { return g.IntN(n) == 0 }

// generate returns a guest and its text.
func generate(seed uint64) (*generatedGuest, string) {
	g := &generatedGuest{Rand: rand.New(rand.NewPCG(seed, 1)), actions: make([]action, firstGenerated)}
	g.actions[actReturn].spoils, g.actions[actTrap].spoils, g.actions[actSpin].spoils = fallbackNoResponse, fallbackTrap, fallbackStopped
	var modules, imports, dumps, acts strings.Builder
	for i := range 1 + g.IntN(3) {
		fmt.Fprintf(&modules, `(core module $m%[1]d %[2]s)
			(core instance $m%[1]d (instantiate $m%[1]d (with "host" (instance $host)) (with "shared" (instance $shared))))`, i, g.module(i, seed))
		fmt.Fprintf(&imports, `(import "m%[1]d" "act" (func $act%[1]d (param i32 i32 i64))) (import "m%[1]d" "dump" (func $dump%[1]d))`, i)
		fmt.Fprintf(&dumps, `(call $dump%d)`, i)
		fmt.Fprintf(&acts, `(call $act%d (local.get $op) (local.get $a) (local.get $b))`, i)
	}
	with := ""
	for i := range strings.Count(dumps.String(), "call") {
		with += fmt.Sprintf(`(with "m%[1]d" (instance $m%[1]d))`, i)
	}
	return g, fmt.Sprintf(generatedComponent, wasitest.Must(os.ReadFile("testdata/http_types.wat")), &modules, &imports, &dumps, &acts, with)
}

const generatedComponent = `(component %s
	(import "next" (func $next (result u64)))
	(import "report" (func $report (param "value" u64)))
	(import "pair" (func $pair (result (tuple u64 u64))))
	(type $own (resource (rep i32)))
	(core module $shared (memory (export "memory") 2) (global (export "global") (mut i64) (i64.const 7)) (table (export "table") 4 funcref))
	(core instance $shared (instantiate $shared))
	(alias core export $shared "memory" (core memory $memory))
	(core func $next (canon lower (func $next))) (core func $report (canon lower (func $report)))
	(core func $pair (canon lower (func $pair) (memory $memory)))
	(core func $new (canon resource.new $own)) (core func $rep (canon resource.rep $own))
	(core func $fields (canon lower (func $t "[constructor]fields")))
	(core func $response (canon lower (func $t "[constructor]outgoing-response")))
	(core func $set (canon lower (func $t "[static]response-outparam.set") (memory $memory)))
	(core instance $host
		(export "next" (func $next)) (export "report" (func $report)) (export "pair" (func $pair)) (export "new" (func $new))
		(export "rep" (func $rep)) (export "fields" (func $fields)) (export "response" (func $response)) (export "set" (func $set)))
	%s
	(core module $main
		(import "host" "next" (func $next (result i64))) (import "host" "report" (func $report (param i64)))
		(import "host" "pair" (func $pair (param i32))) (import "host" "new" (func $new (param i32) (result i32)))
		(import "host" "fields" (func $fields (result i32))) (import "host" "response" (func $response (param i32) (result i32)))
		(import "host" "set" (func $set (param i32 i32 i32 i32 i64 i32 i32 i32 i32)))
		%s
		(func (export "handle") (param $request i32) (param $out i32) (local $op i32) (local $a i32) (local $b i64)
			(loop $again
				(local.set $op (i32.wrap_i64 (call $next))) (local.set $a (i32.wrap_i64 (call $next))) (local.set $b (call $next))
				(if (i32.eq (local.get $op) (i32.const 1)) (then return))
				(if (i32.eq (local.get $op) (i32.const 2)) (then unreachable))
				(if (i32.eq (local.get $op) (i32.const 3)) (then (loop $spin (drop (call $next)) (br $spin))))
				(if (i32.eq (local.get $op) (i32.const 4)) (then
					(call $report (i64.extend_i32_u (local.get $out))) (call $report (i64.extend_i32_u (call $fields))) %s))
				(if (i32.eq (local.get $op) (i32.const 5)) (then (drop (call $fields))))
				(if (i32.eq (local.get $op) (i32.const 6)) (then (drop (call $new (local.get $a)))))
				(if (i32.eq (local.get $op) (i32.const 7)) (then (call $pair (i32.and (local.get $a) (i32.const 0x1fff0)))))
				%s
				(br_if $again (local.get $op)))
			(call $set (local.get $out) (i32.const 0) (call $response (call $fields))
				(i32.const 0) (i64.const 0) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0))))
	(core instance $main (instantiate $main (with "host" (instance $host)) %s))
	(func $handle (param "request" (own $req)) (param "response-out" (own $out)) (canon lift (core func $main "handle")))
	(instance $handler (export "handle" (func $handle)))
	(export "wasi:http/incoming-handler@0.2.0" (instance $handler)))`

// A moduleText is one generated core module while it is being written.
type moduleText struct {
	*generatedGuest
	number                   int
	items, dump, act, atLoad strings.Builder
}

// module returns the fields of a module that changes and reports state of its own, and that of the shared module.
func (g *generatedGuest) module(number int, seed uint64) string {
	m := &moduleText{generatedGuest: g, number: number}
	m.memory("$shared", "i32", false)
	m.global("$shared", "i64")
	m.table("$shared", false)
	for i := range g.IntN(3) {
		m.memory(fmt.Sprint("$memory", i), []string{"i32", "i32", "i64"}[g.IntN(3)], true)
	}
	for i := range g.IntN(8) {
		name, kind := fmt.Sprint("$global", i), []string{"i32", "i64", "f32", "f64", "v128", "funcref"}[g.IntN(6)]
		initial := map[string]string{"v128": "v128.const i64x2 1 2", "funcref": "ref.func $f0"}[kind]
		if initial == "" {
			initial = fmt.Sprintf("%s.const %d", kind, g.IntN(100))
		}
		fmt.Fprintf(&m.items, `(global %s (mut %s) (%s))`, name, kind, initial)
		m.global(name, kind)
	}
	for i := range g.IntN(3) {
		m.table(fmt.Sprint("$table", i), true)
	}
	// Every tenth guest has each of the two things that rule rewinding out.
	switch {
	case number > 0:
	case seed%10 == 8:
		g.never = "segments"
		m.add(action{name: "drop a segment", code: []string{"(data.drop $bytes)", "(elem.drop $droppable)"}[seed/10%2]})
	case seed%10 == 9:
		g.never = fallbackStart
		m.atLoad.WriteString(`(drop (call $fields))`)
	}
	return fmt.Sprintf(generatedModule, &m.items, &m.act, &m.dump, &m.atLoad)
}

const generatedModule = `
	(import "host" "report" (func $report (param i64))) (import "host" "fields" (func $fields (result i32)))
	(import "host" "new" (func $new (param i32) (result i32))) (import "host" "rep" (func $rep (param i32) (result i32)))
	(import "shared" "memory" (memory $shared 1)) (import "shared" "global" (global $shared (mut i64)))
	(import "shared" "table" (table $shared 1 funcref))
	(type $numbered (func (result i64)))
	(func $f0 (type $numbered) (i64.const 100)) (func $f1 (type $numbered) (i64.const 101)) (func $f2 (type $numbered) (i64.const 102))
	(table $choices 4 funcref) (elem (table $choices) (i32.const 0) func $f0 $f1 $f2)
	(elem $functions func $f2 $f1) (elem $droppable func $f0) (data $bytes "passive")
	(global $handle (mut i32) (i32.const 0))
	%s
	(func $any (param i64) (result funcref) (table.get $choices (i32.and (i32.wrap_i64 (local.get 0)) (i32.const 3))))
	(table $scratch 1 funcref)
	(func $show (param funcref)
		(table.set $scratch (i32.const 0) (local.get 0))
		(call $report (if (result i64) (ref.is_null (local.get 0))
			(then (i64.const 99)) (else (call_indirect $scratch (type $numbered) (i32.const 0)))))
		(table.set $scratch (i32.const 0) (ref.null func)))
	(func $act (export "act") (param $op i32) (param $a i32) (param $b i64) %s)
	(func (export "dump") (local $at i64) (local $word i64)
		(call $report (i64.extend_i32_u (call $rep (global.get $handle))))
		%s
		;; These trap if their segments have been dropped.
		(memory.init $shared $bytes (i32.const 0) (i32.const 0) (i32.const 1))
		(table.init $scratch $droppable (i32.const 0) (i32.const 0) (i32.const 1)))
	(func $start (global.set $handle (call $new (i32.const 42))) %s)
	(start $start)`

// add gives the module an action. Its start function takes some of those that leave nothing larger.
func (m *moduleText) add(a action) {
	a.name = fmt.Sprintf("%s in module %d", a.name, m.number)
	fmt.Fprintf(&m.act, `(if (i32.eq (local.get $op) (i32.const %d)) (then %s))`, len(m.actions), a.code)
	if m.oneIn(3) && !strings.Contains(a.code, "drop") {
		fmt.Fprintf(&m.atLoad, `(call $act (i32.const %d) (i32.const %d) (i64.const %d))`, len(m.actions), m.Uint32(), m.Uint64())
	}
	m.actions = append(m.actions, a)
}

// memory adds actions that write anywhere in a memory. Its dump has the size, and each word that differs from the one before.
func (m *moduleText) memory(name, index string, isOwn bool) {
	narrow, size := "(i32.wrap_i64 %s)", "(i64.extend_i32_u (memory.size "+name+"))"
	if index == "i64" {
		narrow, size = "%s", "(memory.size "+name+")"
	}
	bytes := "(i64.shl " + size + " (i64.const 16))"
	anywhere := func(room int) string {
		return fmt.Sprintf(narrow, fmt.Sprintf("(i64.rem_u (i64.extend_i32_u (local.get $a)) (i64.sub %s (i64.const %d)))", bytes, room-1))
	}
	if pages := 1 + m.IntN(4); isOwn {
		fmt.Fprintf(&m.items, `(memory %s %s %d)`, name, index, pages)
		for range m.IntN(3) {
			fmt.Fprintf(&m.items, `(data (memory %s) (%s.const %d) "%s")`, name, index, m.IntN(pages<<16-9000), strings.Repeat("data", m.IntN(2000)))
		}
	}
	m.add(action{name: "store in " + name, code: fmt.Sprintf(`(i64.store %s %s (local.get $b))`, name, anywhere(8))})
	m.add(action{name: "clear some of " + name, code: fmt.Sprintf(`(memory.fill %s %s (i32.const 0) (%s.const 20000))`, name, anywhere(20000), index)})
	m.add(action{name: "fill some of " + name, code: fmt.Sprintf(`(memory.fill %s %s (i32.const 9) (%s.const 5000))`, name, anywhere(5000), index)})
	m.add(action{name: "grow " + name, code: fmt.Sprintf(`(drop (memory.grow %s (%s.const 1)))`, name, index), spoils: fallbackMemoryGrew})
	fmt.Fprintf(&m.dump, `(call $report %s) (local.set $at (i64.const 0))
		(loop $words
			(if (i64.ne (local.get $word) (local.tee $word (i64.load %s %s))) (then (call $report (local.get $at)) (call $report (local.get $word))))
			(br_if $words (i64.lt_u (local.tee $at (i64.add (local.get $at) (i64.const 8))) %s)))`,
		size, name, fmt.Sprintf(narrow, "(local.get $at)"), bytes)
}

func (m *moduleText) global(name, kind string) {
	conversions := map[string][2]string{
		"i32": {"(i32.wrap_i64 %s)", "(i64.extend_i32_u %s)"}, "i64": {"%s", "%s"},
		"f32": {"(f32.reinterpret_i32 (i32.wrap_i64 %s))", "(i64.extend_i32_u (i32.reinterpret_f32 %s))"},
		"f64": {"(f64.reinterpret_i64 %s)", "(i64.reinterpret_f64 %s)"}, "v128": {"(i64x2.splat %s)", "(i64x2.extract_lane 1 %s)"},
		"funcref": {"(call $any %s)"},
	}[kind]
	get := "(global.get " + name + ")"
	m.add(action{name: "set " + name, code: "(global.set " + name + fmt.Sprintf(" "+conversions[0]+")", "(local.get $b)"), changesFunctions: kind == "funcref"})
	if kind == "funcref" {
		m.dump.WriteString("(call $show " + get + ")")
	} else {
		fmt.Fprintf(&m.dump, "(call $report "+conversions[1]+")", get)
	}
}

// table gives each table only one way to be written, so that overlooking any of them shows.
func (m *moduleText) table(name string, isOwn bool) {
	if isOwn {
		fmt.Fprintf(&m.items, `(table %s %d funcref) (elem (table %[1]s) (i32.const 1) func $f0)`, name, 4+m.IntN(20))
	}
	anywhere := fmt.Sprintf("(i32.rem_u (local.get $a) (i32.sub (table.size %s) (i32.const 1)))", name)
	a := action{name: "write " + name, changesFunctions: true}
	switch m.IntN(5) {
	case 0:
		a.code = fmt.Sprintf(`(table.set %s %s (call $any (local.get $b)))`, name, anywhere)
	case 1:
		a.code = fmt.Sprintf(`(table.fill %s %s (call $any (local.get $b)) (i32.const 2))`, name, anywhere)
	case 2:
		a.code = fmt.Sprintf(`(table.copy %s $choices %s (i32.const 1) (i32.const 2))`, name, anywhere)
	case 3:
		a.code = fmt.Sprintf(`(table.init %s $functions %s (i32.const 0) (i32.const 2))`, name, anywhere)
	default:
		a.code, a.spoils = fmt.Sprintf(`(drop (table.grow %s (call $any (local.get $b)) (i32.const 1)))`, name), fallbackTableGrew
	}
	m.add(a)
	fmt.Fprintf(&m.dump, `(local.set $at (i64.const 0))
		(loop $elements
			(call $show (table.get %s (i32.wrap_i64 (local.get $at))))
			(br_if $elements (i32.lt_u (i32.wrap_i64 (local.tee $at (i64.add (local.get $at) (i64.const 1)))) (table.size %[1]s))))`, name)
}
