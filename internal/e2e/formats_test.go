package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/runner/runner/cache"
)

// The samples stand for what users have stored. Never regenerate them.
func TestStoredFormatsStillOpen(t *testing.T) {
	p := newProject(t)
	must(os.CopyFS(p.cache, os.DirFS("testdata/cache-v1")))
	p.run(0, "cache", "inspect", "sample").says("sample settings", "/app/sample.wasm", cache.Sum([]byte("source")).String())
	p.run(0, "cache", "verify").says("1 entry checked, 0 bad")

	p.copy("runner.lock", "testdata/runner-v1.lock")
	p.write("modules/sample.wat", "(module (func (export \"_start\")))\n")
	p.run(0, "precompile", "--locked")
}

func TestTheManualHasEveryFlagAndAWorkingExample(t *testing.T) {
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
	p.copy("modules/team/shop.wasm", probe)
	p.serve().wants("/shop/grants", 200, "env MODE=live\nconfig currency=EUR\ndir /data\n")
}
