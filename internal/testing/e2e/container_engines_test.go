//go:build container

package e2e

import (
	"os"
	"testing"
)

func TestContainerOfArm64RunsWhatWasCompiledHere(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/split.wasm", largeApp("A", 0))
	p.copy("modules/probe.wasm", probe)
	p.copy("modules/async.wasm", probe3)
	p.copy("modules/tool.wasm", tool)
	here, there := []string{repository + "/bin/runner-static"}, []string{"qemu-aarch64", repository + "/bin/runner-arm64"}

	p.launcher = here
	p.precompile()
	p.launcher = there
	p.run(1, "precompile", "--require-cached").says("for another machine")
	p.launcher = here
	equal(t, "the level", p.precompile("--arch=arm64")["cpu"], "aarch64")
	equal(t, "a second time", p.precompile("--arch=arm64")["status"], "cached")
	p.run(0, "precompile", "--require-cached")
	p.run(1, "precompile", "--arch=arm64", "--max-memory=1KiB").says("raise --max-memory")
	p.run(2, "precompile", "--arch=arm64", "--cpu=native").says("choose from aarch64")

	p.launcher = there
	p.run(0, "--version").says("cpu aarch64, patched engine")
	s := p.serve("--require-cached", "--max-concurrent=4")
	s.wants("/split", 200, "from A")
	s.wants("/tool?args", 200, "args")
	s.wants("/probe/trap", 500, "")
	s.echoes("/probe/echo", 1<<20)
	s.echoes("/async/echo", 1<<20)
}

func TestContainerEnginesNeverLoadEachOthersCode(t *testing.T) {
	t.Parallel()
	engines := []string{binary(), repository + "/bin/runner-static"}
	for first := range engines {
		p := newProject(t)
		p.launcher = engines[first : first+1]
		theirs := p.precompile(hello)["artifact"].(string)
		p.launcher = engines[1-first : 2-first]
		p.run(1, "serve", hello, "--require-cached", "--addr=127.0.0.1:0").says("only by another release", "wasmtime=48.0.0 ", "run `runner precompile`")
		ours := p.precompile(hello)["artifact"].(string)
		equal(t, "entries", len(p.entries()), 2)
		replaceFile(ours, get(os.ReadFile(theirs)))
		p.run(1, "precompile", hello, "--require-cached").says("made with another fingerprint")
	}
}
