package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/cache"
)

// The samples stand for what users have stored. Never regenerate them.
func TestStoredFormatsStillOpen(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	must(os.CopyFS(p.cache, os.DirFS("testdata/cache-v1")))
	p.run(0, "cache", "inspect", "sample").says("sample settings", "/app/sample.wasm", cache.Sum([]byte("source")).String())
	p.run(0, "cache", "verify").says("1 entry checked, 0 bad")

	p.copy("runner.lock", "testdata/runner-v1.lock")
	p.write("modules/sample.wat", "(module (func (export \"_start\")))\n")
	p.run(0, "precompile", "--locked")

	p.precompile(p.write("sealed.wat", "(module (memory (export \"memory\") 1) (func (export \"_start\")))\n"))
	must(os.Remove(p.path("sealed.wat")))
	p.run(0, "check", "--seal", p.copy("runner.seal", "testdata/runner-v1.seal")).says("/team/sample")

	p.copy("data/default.db", "testdata/store-1.db")
	equal(t, "a stored value", p.run(0, "kv", "get", "greeting").stdout.String(), "hello")
}

func TestTheManualHasEveryFlagAndAWorkingExample(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	manual := string(get(os.ReadFile(repository + "/docs/commands.md")))
	for _, command := range []string{"serve", "precompile", "run"} {
		flags := regexp.MustCompile(`(?m)^ +(--[a-z-]+)`).FindAllStringSubmatch(p.run(0, command, "--help").stdout.String(), -1)
		equal(t, "flags were found", len(flags) > 10, true)
		for _, flag := range flags {
			contains(t, manual, flag[1])
		}
	}
	_, example, _ := strings.Cut(manual, "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	p.write("runner.toml", example)
	p.write("data/file", "")
	p.write("public/index.html", "")
	p.copy("modules/team/shop.wasm", probe)
	p.write("shop.env", "MODE=test\nREGION=north")
	p.env = append(p.env, "API_TOKEN=t")
	p.serve().wants("/shop/grants", 200, "env API_TOKEN=t\nenv MODE=live\nenv REGION=north\nconfig currency=EUR\ndir /data\n")
}

func TestTwoReleasesShareACache(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	must(os.CopyFS(p.cache+"/v1", os.DirFS("testdata/cache-manifest-1/v1")))
	p.copy("app.wat", "testdata/cache-manifest-1/app.wat")
	older := p.entries()[0]
	original := string(get(os.ReadFile(older)))
	p.run(0, "cache", "ls").says(filepath.Base(older)[:12])
	p.run(0, "cache", "verify").says("1 entry checked, 0 bad")
	p.run(0, "cache", "inspect", "app.wat").says("would miss", "manifest=1", "component", "wasi:cli/run@0.2.0")
	p.run(1, "run", "--require-cached", "app.wat").says("only by another release", "run `runner precompile` with this release")

	p.run(0, "run", "app.wat").neverSaid("WARN")
	ours := p.precompile("app.wat", "--require-cached")["artifact"].(string)
	equal(t, "entries", len(p.entries()), 2)
	equal(t, "the older entry is untouched", string(get(os.ReadFile(older))) == original, true)

	must(os.Chtimes(older, time.Time{}, time.Now().AddDate(0, 0, -8)))
	p.run(0, "cache", "prune").says("removed 1 entry")
	equal(t, "what is left", fmt.Sprint(p.entries()), "["+ours+"]")
	p.run(0, "run", "--require-cached", "app.wat")
}
