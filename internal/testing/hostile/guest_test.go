package hostile

import (
	"fmt"
	"strings"

	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
)

// Where things are in the guest's memory.
const (
	// The report of a call has its core result, then its results in memory, and then the start of what they point to.
	reportAt, resultsAt, heapAt, reportSize = 0, 16, 256, 1024
	heapEnd                                 = 40 << 20
	// A command has the function's number, where its data goes, and its core arguments. The data follows.
	commandAt, argumentsOffset, commandHead = heapEnd, 8, 160
	// The data of each step of a plan has a place of its own, because a write may still be waiting to use it.
	dataAt, dataEnd = 44 << 20, 58 << 20
	// letters are all "x". scratch is for what nobody looks at, and the zeroes go on to the end.
	lettersAt, lettersSize = dataEnd, 256 << 10
	scratchAt              = 59 << 20
	zeroesAt, memorySize   = 64 << 20, 128 << 20
)

// nextImport is the guest's one import from the test. It takes a report, and returns a command or nothing.
const nextImport = "test:hostile/mind#next"

var coreTypes = map[rune]string{'i': "i32", 'I': "i64", 'f': "f32", 'F': "f64"}

// caller returns the import of a core function, and a function that calls it with the arguments at $at, which are
// 8 bytes each, and stores its result at the start of the report.
func caller(module, name string, index int, signature string) (imported, defined string) {
	params, results, _ := strings.Cut(signature, ">")
	var declared, call string
	for i, letter := range params {
		declared += " (param " + coreTypes[letter] + ")"
		call += fmt.Sprintf(" (%s.load offset=%d (local.get $at))", coreTypes[letter], 8*i)
	}
	call = fmt.Sprintf("(call $f%d%s)", index, call)
	for _, letter := range results {
		declared += " (result " + coreTypes[letter] + ")"
		call = fmt.Sprintf("(%s.store (i32.const %d) %s)", coreTypes[letter], reportAt, call)
	}
	return fmt.Sprintf("(import %q %q (func $f%d%s))\n", module, name, index, declared), fmt.Sprintf("(func $call%d (param $at i32) %s)\n", index, call)
}

func table(size int) (text string) {
	for i := range size {
		text += fmt.Sprint(" $call", i)
	}
	return "(table funcref (elem" + text + "))"
}

// guestText returns the component, with the handler of one version of WASI.
func (c *catalog) guestText(v wasi.Version) string {
	var canons, given, imports, callers strings.Builder
	for _, f := range c.functions {
		fmt.Fprintf(&canons, "(core func $f%d (canon %s))\n", f.index, f.canon)
		fmt.Fprintf(&given, `(export "f%d" (func $f%[1]d))`, f.index)
		imported, defined := caller("", fmt.Sprint("f", f.index), f.index, f.signature)
		imports.WriteString(imported)
		callers.WriteString(defined)
	}
	entry := entryType(v)
	entryText, lift := c.topLevel().spellFunc(entry), `(core func $main "handle")`
	if entry.Async {
		lift = `(core func $main "handle-async") async (memory $memory) (callback (core func $main "callback"))`
	}
	return fmt.Sprintf(`(component
%s
(import "test:hostile/mind" (instance $mind (export "next" (func (param "report" (list u8)) (result (list u8))))))
(core module $Heap
  (memory (export "memory") %d)
  (global $top (export "top") (mut i32) (i32.const 0))
  (func (export "realloc") (param i32 i32 i32) (param $size i32) (result i32)
    (if (i32.gt_u (i32.add (global.get $top) (local.get $size)) (i32.const %d)) (then (global.set $top (i32.const %d))))
    (global.get $top)
    (global.set $top (i32.and (i32.add (i32.add (global.get $top) (local.get $size)) (i32.const 7)) (i32.const -8))))
  (func (export "for-command") (param i32 i32 i32 i32) (result i32) (i32.const %d)))
(core instance $heap (instantiate $Heap))
(alias core export $heap "memory" (core memory $memory))
(alias core export $heap "realloc" (core func $realloc))
(core func $next (canon lower (func $mind "next") (memory $memory) (realloc (core func $heap "for-command"))))
`, &c.imports, memorySize>>16, heapEnd, heapAt, commandAt) + canons.String() + fmt.Sprintf(`
(core module $Main
  (import "heap" "memory" (memory 1)) (import "heap" "top" (global $top (mut i32)))
  (import "" "next" (func $next (param i32 i32 i32)))
  %[1]s %[2]s %[3]s
  (func $handle (export "handle") (param i32 i32) (local $size i32)
    (memory.fill (i32.const %[4]d) (i32.const 120) (i32.const %[5]d))
    (i32.store (i32.const %[6]d) (local.get 0))
    (i32.store offset=4 (i32.const %[6]d) (local.get 1))
    (loop $again
      (call $next (i32.const %[6]d) (i32.const %[7]d) (i32.const %[8]d))
      (if (i32.eqz (local.tee $size (i32.load offset=4 (i32.const %[8]d)))) (then (return)))
      (memory.copy (i32.load offset=4 (i32.const %[9]d)) (i32.add (i32.const %[9]d) (i32.const %[10]d)) (i32.sub (local.get $size) (i32.const %[10]d)))
      (global.set $top (i32.const %[11]d))
      (call_indirect (param i32) (i32.add (i32.const %[9]d) (i32.const %[12]d)) (i32.load (i32.const %[9]d)))
      (br $again)))
  (func (export "handle-async") (param i32) (result i32) (call $handle (local.get 0) (i32.const 0)) (i32.const 0))
  (func (export "callback") (param i32 i32 i32) (result i32) (i32.const 0)))
`, &imports, &callers, table(len(c.functions)), lettersAt, lettersSize, reportAt, reportSize, scratchAt, commandAt, commandHead, heapAt, argumentsOffset) + fmt.Sprintf(`
(core instance $main (instantiate $Main (with "heap" (instance $heap)) (with "" (instance (export "next" (func $next)) %s))))
(func $handle %s (canon lift %s))
(instance $handler (export "handle" (func $handle)))
(export %q (instance $handler)))`, &given, entryText, lift, v.Handler+v.Name)
}

// A script's program is scriptSize bytes, which it reads to scriptAt. It starts with entries that have a function's
// number, how often to call it, and the arguments. The first with a count of 0 ends it.
const scriptAt, scriptSize, scriptEntrySize = 1024, 32 << 10, 96

// scriptText returns the preview 1 module.
func scriptText() string {
	var imports, callers strings.Builder
	read := 0
	for i, f := range p1.Imports() {
		imported, defined := caller(f.Module, f.Name, i, string(f.Signature))
		imports.WriteString(imported)
		callers.WriteString(defined)
		if f.Name == "fd_read" {
			read = i
		}
	}
	return fmt.Sprintf(`(module %[1]s %[2]s %[3]s
  (memory (export "memory") %[4]d)
  (func (export "_start") (local $at i32) (local $left i32)
    (loop $more
      (i32.store (i32.const 8) (i32.add (i32.const %[5]d) (local.get $at)))
      (i32.store (i32.const 12) (i32.sub (i32.const %[6]d) (local.get $at)))
      (drop (call $f%[7]d (i32.const 0) (i32.const 8) (i32.const 1) (i32.const 16)))
      (local.set $at (i32.add (local.get $at) (i32.load (i32.const 16))))
      (br_if $more (i32.load (i32.const 16))))
    (local.set $at (i32.const %[5]d))
    (loop $entries
      (if (i32.eqz (local.tee $left (i32.load offset=4 (local.get $at)))) (then (return)))
      (loop $again
        (call_indirect (param i32) (i32.add (local.get $at) (i32.const 8)) (i32.load (local.get $at)))
        (br_if $again (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))
      (local.set $at (i32.add (local.get $at) (i32.const %[8]d)))
      (br $entries))))`, &imports, &callers, table(len(p1.Imports())), memorySize>>16, scriptAt, scriptSize, read, scriptEntrySize)
}
