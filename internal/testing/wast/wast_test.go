package wast

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/wasm/component"
)

var engine = must(aot.NewEngine(aot.Config{Instances: -1}))

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

func TestTheSecondRunPartsEvenATinyModule(t *testing.T) {
	for splitting, modules := range map[component.Splitting]int{component.SplitLarge: 1, component.SplitAll: 2} {
		s := newSession(engine, splitting)
		loaded := must(s.compile(must(parse(`(component (core module $m (memory 1)) (core instance (instantiate $m)))`))[0]))
		if len(loaded.Modules) != modules {
			t.Errorf("got %d modules, want %d", len(loaded.Modules), modules)
		}
		s.close()
	}
}

func TestOurScripts(t *testing.T) {
	paths := must(filepath.Glob("testdata/*.wast"))
	if len(paths) == 0 {
		t.Fatal("there are no scripts")
	}
	for _, path := range paths {
		for _, failure := range Run(engine, string(must(os.ReadFile(path)))) {
			t.Errorf("%s: %v", path, failure)
		}
	}
}

func TestWhatIsWrongOrCannotBeRunFails(t *testing.T) {
	const one = `(component (core module $M (func (export "one") (result i32) (i32.const 1)) (func (export "trap") unreachable))
		(core instance $m (instantiate $M))
		(func (export "one") (result u32) (canon lift (core func $m "one"))) (func (export "trap") (canon lift (core func $m "trap"))))`
	for directive, want := range map[string]string{
		`(assert_return (invoke "one") (u32.const 2))`:                        "line 4: got [1], want [2]",
		`(assert_return (invoke "one") (s32.const 1))`:                        "not of the function's type",
		`(assert_return (invoke "one"))`:                                      "0 values",
		`(assert_return (invoke "trap"))`:                                     "unreachable",
		`(assert_return (get "one") (u32.const 1))`:                           "not supported",
		`(assert_trap (invoke "one") "unreachable")`:                          "did not trap",
		`(assert_trap (invoke "trap") "unaligned pointer")`:                   "not with",
		`(assert_trap (invoke "absent") "absent")`:                            "no function",
		`(assert_invalid (component) "anything")`:                             "it compiled",
		`(assert_invalid (component (type (list u8 4))) "type mismatch")`:     "not with",
		`(assert_unlinkable (component) "anything")`:                          "it linked",
		`(assert_exhaustion (invoke "one") "stack")`:                          "not supported",
		`(component (import "absent" (func))) (invoke "one")`:                 "no instance",
		`(assert_trap (component (import "absent" (func))) "unknown import")`: "unknown imports",
		`(invoke "one"`: "not closed",
	} {
		failures := Run(engine, one+"\n"+directive)
		if len(failures) == 0 || !strings.Contains(failures[len(failures)-1].Error(), want) {
			t.Errorf("%s: got %v, want %q", directive, failures, want)
		}
	}
}
