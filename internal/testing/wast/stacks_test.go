package wast

import (
	"fmt"
	"strings"
	"testing"
)

// chain returns a script in which each of n instances recurses depth deep and then calls the next.
func chain(n, depth int, async, trap string) string {
	links := repeat(n, func(i int) string {
		return fmt.Sprintf(`(instance $i%d (instantiate $Link (with "next" (func $i%d "f"))))`, i+1, i)
	})
	return fmt.Sprintf(`(component
  (component $End (core module $M (func (export "f") unreachable)) (core instance $m (instantiate $M))
    (func (export "f") %[1]s (canon lift (core func $m "f"))) (func (export "task") async (canon lift (core func $m "f"))))
  (component $Link (import "next" (func $next %[1]s)) (core func $next (canon lower (func $next)))
    (core module $M (import "" "next" (func $next))
      (func $down (param i32) (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1)))) (else (call $next))))
      (func (export "f") (call $down (i32.const %[2]d))))
    (core instance $m (instantiate $M (with "" (instance (export "next" (func $next))))))
    (func (export "f") %[1]s (canon lift (core func $m "f"))))
  (instance $i0 (instantiate $End)) %[3]s (export "f" (func $i%[4]d "f")))
(assert_trap (invoke "f") %[5]q)`, async, depth, strings.TrimSpace(links), n, trap)
}

func TestComponentsWithStoresOfTheirOwnCannotTakeEveryStackOrThread(t *testing.T) {
	for name, script := range map[string]string{
		"a few calls":         chain(3, 20_000, "", "unreachable"),
		"many stacks' worth":  chain(100, 20_000, "", "call stack exhausted"),
		"a few tasks":         chain(15, 20_000, "async", "unreachable"),
		"many threads' worth": chain(100, 1, "async", "in the middle of an async call"),
	} {
		for _, failure := range Run(engine, script) {
			t.Errorf("%s: %.300v", name, failure)
		}
	}
}
