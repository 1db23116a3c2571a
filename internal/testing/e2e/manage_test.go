package e2e

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
)

func TestInspectListAndStats(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/team/shop.wasm", hello)
	p.copy("modules/copy.wasm", hello)
	p.copy("modules/echo.wasm", echo)
	hash := p.precompile("modules/team")["hash"].(string)
	p.precompile()

	source := get(os.ReadFile(hello))
	sum := sha256.Sum256(source)
	for _, name := range []string{"modules/team/shop.wasm", "shop", "team/shop", hash[:4], strings.ToUpper(hash), cache.Sum(source).String()} {
		p.run(0, "cache", "inspect", name).says(cache.Sum(source).String(), "sha256-"+base64.StdEncoding.EncodeToString(sum[:]),
			"shop.wasm", "copy.wasm", "wasmtime="+aot.WasmtimeVersion(), "wasi:io/streams@", "wasi:http/incoming-handler@")
	}
	equal(t, "source size", p.run(0, "cache", "inspect", "shop", "--json").objects()[0]["sourceBytes"], any(float64(len(source))))
	p.run(1, "cache", "inspect", hash[:3]).says("4 or more characters")
	p.run(1, "cache", "inspect", "nothing").says("no such entry")

	p.run(0, "cache", "ls").says(hash[:12], "echo.wasm")
	listed, stats := p.run(0, "cache", "ls", "--json").objects(), p.run(0, "cache", "stats", "--json").objects()[0]
	equal(t, "count", stats["entries"], any(2.0))
	equal(t, "bytes", stats["bytes"], any(listed[0]["bytes"].(float64)+listed[1]["bytes"].(float64)))
	equal(t, "newest", stats["newest"], listed[0]["lastUsed"])
	p.run(0, "cache", "stats").says("2 of 10000", "of 1.0 GiB", "oldest")
}

func TestAnAmbiguousPrefixListsItsMatchesAndRemovesNothing(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for i := range byte(2) {
		must(get(cache.Open(p.cache)).Put(cache.Key{Source: cache.Hash{0xab, 0xcd, i}, Wasmtime: 48}, nil))
	}
	p.run(1, "cache", "rm", "abcd").says("ambiguous", "\n  abcd0000", "\n  abcd0100")
	p.run(0, "cache", "rm", "abcd01").says("removed 1 entry")
	contains(t, fmt.Sprint(p.entries()), "abcd00")
}

func TestVerifyAndRepair(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.precompile(echo)
	entry := p.precompile(hello)["artifact"].(string)
	p.run(0, "cache", "verify").says("2 entries checked, 0 bad")
	must(os.Truncate(entry, 5000))
	p.run(1, "cache", "verify").says("damaged: " + entry)
	p.run(0, "cache", "verify", "echo")
	p.run(0, "cache", "verify", "--repair", "--json").says(`"status":"removed"`)
	equal(t, "entries", len(p.entries()), 1)
}

func TestRemovingTouchesOnlyOurFiles(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	const name = "0123456789abcdef0123456789abcdef"
	foreign := []string{
		"thesis.txt", name + ".aot", "v1/notes.txt", "v1/wasmtime-48/mine.aot", "v1/wasmtime-48/" + name + ".aot.bak",
		"v1/wasmtime-48/sub/" + name + ".aot", "v1/other/" + name + ".aot", "v1/names/address-book", "v1/sources/app.wasm", "linked/" + name + ".aot",
	}
	for _, file := range foreign {
		p.write(file, "precious")
	}
	must(os.Symlink("../linked", p.path("v1/wasmtime-47")))
	p.cache, p.env = p.dir, append(p.env, "RUNNER_CACHE_DIR="+p.dir)
	for _, line := range []string{"rm hello", "prune --cache-max-size=1", "clear --sources"} {
		p.precompile(hello)
		p.write("v1/wasmtime-48/"+name+".aot.tmp-ABC", "abandoned")
		p.run(0, append([]string{"cache"}, strings.Fields(line)...)...).says("removed 1 entry")
	}
	for _, file := range foreign {
		equal(t, file, p.read(file), "precious")
	}
	equal(t, "files left beside ours", len(p.entries()), 3)
}
