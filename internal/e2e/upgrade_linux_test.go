//go:build release

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// lastRelease is built from this repository's history, on the same engine as the binary under test.
var lastRelease = sync.OnceValue(func() string {
	const commit = "fa48709"
	source, path := get(os.MkdirTemp(workDir, "")), filepath.Join(workDir, "runner-"+commit)
	script := `git -C "$1" archive "$2" | tar -x -C "$3" && go build -C "$3" -o "$4" .`
	if out, err := exec.Command("sh", "-c", script, "sh", repository, commit, source, path).CombinedOutput(); err != nil {
		panic(string(out))
	}
	return path
})

func TestReleaseValidatesAgainWhatTheLastOneCachedAndKeepsItsParts(t *testing.T) {
	p := newProject(t)
	p.write("modules/app.wasm", largeApp("A", 0))
	p.write("invalid.wasm", imitatesAVerdict())
	p.launcher = []string{lastRelease()}
	older := p.precompile("modules/app.wasm")["artifact"].(string)
	p.precompile("invalid.wasm")

	p.launcher = []string{binary()}
	p.run(0, "cache", "verify").says("3 entries checked, 0 bad")
	p.run(1, "precompile", "invalid.wasm").says("invalid.wasm: cannot be compiled")
	for _, source := range []string{"invalid.wasm", "modules/app.wasm"} {
		p.run(1, "serve", source, "--require-cached", "--addr=127.0.0.1:0").says("only by another release", "run `runner precompile` with this release")
	}
	p.run(0, "precompile").says("reused 1 of 1 part")
	p.serve("--require-cached").wants("/app", 200, "from A")

	p.launcher = []string{lastRelease()}
	p.serve("--require-cached").wants("/app", 200, "from A")

	p.launcher = []string{binary()}
	for _, entry := range p.entries() {
		must(os.Chtimes(entry, time.Time{}, time.Now().AddDate(0, 0, -8)))
	}
	p.run(0, "cache", "prune").says("removed 2 entries")
	_, err := os.Stat(older)
	equal(t, "the older entry is gone", os.IsNotExist(err), true)
	p.run(0, "precompile", "--require-cached")
}
