//go:build toolchains

package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/component"
)

func TestToolchainThePluginExampleBuildsOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for _, name := range []string{"main.go", "call.go", "reload.go", "words.go", "go.mod", "go.sum", "plugins/numbers.wat"} {
		p.write(name, strings.ReplaceAll(string(get(os.ReadFile(repository+"/examples/plugins/"+name))), "=> ../..", "=> "+repository))
	}
	languages := map[string]string{"rust.wasm": "Rust", "js.wasm": "JavaScript", "python.wasm": "Python"}
	for name := range languages {
		p.copy("plugins/"+name, builtGuest("plugin-"+strings.TrimSuffix(name, ".wasm")))
	}
	build := exec.Command("go", "build", "-o", "host", ".")
	build.Dir = p.dir
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	p.run(0, "precompile", "--plugins", "plugins")
	for name, language := range languages {
		p.run(0, "run", "--require-cached", "--stub-imports", "--invoke=language()", "plugins/"+name).says(`"` + language + `"`)
	}
	must(os.RemoveAll(p.path("plugins"))) // The host has them embedded.
	entries := fmt.Sprint(p.entries())
	p.launcher = []string{p.path("host")}
	for name := range languages {
		equal(t, name, p.run(0, "words", name).output(), "{Count:4 Longest:component}\nan error: there are no words\na tally: 1 2 1\n")
		contains(t, p.run(0, "list", name).output(), "example:plugins/words#summarize: func(text: string) -> result<summary, string>\n", "tally: func() -> tally\n")
		equal(t, name, p.run(0, "call", name, "summarize", `"a few words"`).output(), `[{"Count":2,"Longest":"words"}]`+"\n")
	}
	equal(t, "a core module", p.run(0, "call", "numbers.wat", "divide", "-17", "5").output(), "[-3,-2]\n")
	p.run(0, "reload", "numbers.wat", "gcd", "12", "18").says("20 reloads", "0 failed")
	p.run(0, "reload", "js.wasm", "summarize", `"a few words"`).says("20 reloads", "0 failed")
	p.run(1, "reload", "numbers.wat", "divide", "1", "0").says("divide by zero")
	equal(t, "the entries, which precompile has made for it", fmt.Sprint(p.entries()), entries)
}

func TestToolchainInvokeAgreesWithThePeer(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	accepted, refused := 0, 0
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 1))
		typ := wittest.RandomType(r, 3)
		file := p.write("echo.wat", wittest.Echo(typ))
		list := component.NewType(component.List, []*component.Type{typ}, nil, 0)
		for round := range 6 {
			call := []rune("echo(" + wittest.RandomText(r, list) + ")")
			if at := 5 + r.IntN(len(call)-5); round > 2 { // Both must refuse the same mistakes.
				call[at] = wittest.Pick(r, []rune(" ,:{}()-%.e0'\"\\")...)
			}
			theirs, err := exec.Command("wasmtime", "run", "-Ccache=n", "--invoke", string(call), file).Output()
			code := map[bool]int{false: 1}[err == nil]
			equal(t, string(call), p.run(code, "run", "--invoke", string(call), file).stdout.String(), string(theirs))
			accepted, refused = accepted+1-code, refused+code
		}
	}
	if accepted < 180 || refused < 60 {
		t.Errorf("%d calls were accepted and %d refused", accepted, refused)
	}
}
