//go:build toolchains

package wast

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/runner/runner/internal/wasm/component"
)

// dumper returns a component whose export f returns its core arguments and its whole heap.
func (g *generator) dumper(param shape) string {
	cores := param.coreParams()
	stores := repeat(len(cores), func(i int) string { return fmt.Sprintf("(%s.store (i32.const %d) (local.get %d))", cores[i], 8+8*i, i) })
	return fmt.Sprintf(`%s %s
  (core module $M (import "" "memory" (memory 1)) (import "" "top" (global $top (mut i32)))
    (func (export "f") (param %s) (result i32) %s (i32.store (i32.const 4) (global.get $top)) (i32.const 0)))
  (core instance $m (instantiate $M (with "" (instance $heap))))
  (func (export "f") (param "x" %s) (result (list u8)) (canon lift (core func $m "f") %s))`,
		g.prelude, heap, strings.Join(cores, " "), stores, param.name, g.options())
}

// A round trip cannot see a layout that is wrong both ways. Here wasmtime must
// leave the same bytes in a component that another has passed a value to.
func TestToolchainRandomValuesAreLaidOutAsByWasmtime(t *testing.T) {
	s := newSession(engine, component.SplitLarge)
	defer s.close()
	var script strings.Builder
	for seed := range uint64(300) {
		g := newGenerator(seed)
		inner := g.shape(3) // wasmtime takes a bare float for a core value.
		param := g.define("tuple "+inner.name, inner.flat, func() string { return "(tuple.const " + inner.value() + ")" })
		definition := fmt.Sprintf(`(component %s (component $Inner %s) (instance $inner (instantiate $Inner %s))
(component $Outer %s) (instance $outer (instantiate $Outer %[3]s (with "next" (func $inner "f")))) (export "f" (func $outer "f")))`,
			g.prelude, g.dumper(param), g.arguments, g.forwarder(param, shape{name: "(list u8)"}))
		invoke := `(invoke "f" ` + param.value() + ")"
		nodes := must(parse(definition + invoke))
		s.run(nodes[0])
		dump := must(s.invoke(nodes[1])).([]any)[0].([]any)
		bytes := repeat(len(dump), func(i int) string { return fmt.Sprintf("(u8.const %d)", dump[i]) })
		fmt.Fprintf(&script, "%s\n(assert_return %s (list.const%s))\n", definition, invoke, bytes)
	}
	path := filepath.Join(t.TempDir(), "layouts.wast")
	if err := os.WriteFile(path, []byte(script.String()), 0o644); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command("wasmtime", "wast", "-Ccache=n", path).CombinedOutput(); err != nil {
		t.Errorf("%v\n%.1500s", err, out)
	}
}
