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
	for _, name := range []string{"main.go", "go.mod", "go.sum"} {
		p.write(name, strings.ReplaceAll(string(get(os.ReadFile(repository+"/examples/plugins/"+name))), "=> ../..", "=> "+repository))
	}
	equal(t, "the host has under 60 lines", strings.Count(p.read("main.go"), "\n") < 60, true)
	build := exec.Command("go", "build", "-o", "host", ".")
	build.Dir = p.dir
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	var plugins []string
	want := ""
	for name, language := range map[string]string{"rust": "Rust", "js": "JavaScript", "python": "Python"} {
		path := builtGuest("plugin-" + name)
		plugins, want = append(plugins, path), want+path+": {Count:4 Longest:component}\n  an error: there are no words\n  a tally: 1 2 1\n"
		p.run(0, "precompile", "--plugins", path)
		p.run(0, "run", "--require-cached", "--stub-imports", "--invoke=language()", path).says(`"` + language + `"`)
	}
	entries := fmt.Sprint(p.entries())
	p.launcher = []string{p.path("host")}
	equal(t, "the host's output", p.run(0, plugins...).output(), want)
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
