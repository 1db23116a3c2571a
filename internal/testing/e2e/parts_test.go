package e2e

import (
	"bytes"
	encoding "encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// sized splits what starts with its length from what follows it.
func sized(data []byte) (content, rest []byte) {
	size, width := encoding.Uvarint(data)
	return data[width:][:size], data[width:][size:]
}

func withSize(content []byte) []byte {
	return append(encoding.AppendUvarint(nil, uint64(len(content))), content...)
}

// editSection changes the first section of a kind in a module or component.
func editSection(wasm []byte, id byte, edit func([]byte) []byte) []byte {
	for rest := wasm[8:]; ; {
		content, after := sized(rest[1:])
		if rest[0] == id {
			return slices.Concat(wasm[:len(wasm)-len(rest)+1], withSize(edit(content)), after)
		}
		rest = after
	}
}

// largeApp returns greeter with enough code to be a part, which no-ops make quick
// to compile. Apps with the same engine differ only in their data, as scripts do.
func largeApp(letter string, engine int) []byte {
	const coreModule, code = 1, 10
	return editSection(greeter(letter), coreModule, func(module []byte) []byte {
		return editSection(module, code, func(functions []byte) []byte {
			first, others := sized(functions[1:])
			padded := slices.Concat(first[:len(first)-1], bytes.Repeat([]byte{0x01}, 128<<10+engine), first[len(first)-1:])
			return slices.Concat(functions[:1], withSize(padded), others)
		})
	})
}

// parts returns the files of the entries that others need.
func (p *project) parts() (files []string) {
	for _, entry := range p.run(0, "cache", "ls", "--json").objects() {
		if entry["usedBy"] != nil {
			files = append(files, entry["artifact"].(string))
		}
	}
	return files
}

func withTwoApps(t *testing.T) (p *project, part string) {
	p = newProject(t)
	p.write("modules/a.wasm", largeApp("A", 0))
	p.write("modules/b.wasm", largeApp("B", 0))
	p.precompile()
	equal(t, "entries", len(p.entries()), 3)
	return p, p.parts()[0]
}

func (s *server) mappings(file string) int {
	count := 0
	for line := range strings.Lines(string(get(os.ReadFile(fmt.Sprintf("/proc/%d/maps", s.cmd.Process.Pid))))) {
		if strings.Contains(line, "r-xp") && strings.Contains(line, file) {
			count++
		}
	}
	return count
}

func TestAppsThatShareAPartAnswerWithTheirOwnData(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	reuse := func(result map[string]any) string {
		return fmt.Sprint(result["status"], " ", result["reusedParts"], "/", result["parts"], " ", result["reusedBytes"] != 0.0)
	}
	equal(t, "the first", reuse(p.precompile(p.write("modules/a.wasm", largeApp("A", 0)))), "compiled 0/1 false")
	equal(t, "the second", reuse(p.precompile(p.write("modules/b.wasm", largeApp("B", 0)))), "compiled 1/1 true")
	part := p.parts()[0]
	p.run(0, "precompile", p.write("modules/d.wasm", largeApp("D", 0))).says("reused 1 of 1 part")
	equal(t, "another engine", reuse(p.precompile(p.write("modules/e.wasm", largeApp("E", 1)))), "compiled 0/1 false")

	s := p.serve("--require-cached")
	for range 5 {
		for _, letter := range []string{"A", "B", "D", "E"} {
			s.wants("/"+strings.ToLower(letter), 200, "from "+letter)
		}
	}
	equal(t, "mappings of the shared part", s.mappings(part), 1)
}

func TestProcessesAndAppsCompileAPartOnce(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	var racers []*process
	for i := range 4 {
		p.write(fmt.Sprint(i, "/a.wasm"), largeApp(fmt.Sprint(i), 0))
		p.write(fmt.Sprint(i, "/b.wasm"), largeApp(fmt.Sprint(i+4), 0))
	}
	for i := range 4 {
		racers = append(racers, p.start("", "precompile", "--json", fmt.Sprint(i)))
	}
	reused := 0.0
	for _, racer := range racers {
		for _, result := range racer.wait(0).objects() {
			reused += result["reusedParts"].(float64)
		}
	}
	equal(t, "apps that reused the part", reused, 7)
	equal(t, "entries", len(p.entries()), 9)
}

func replaceFile(path string, content []byte) {
	must(os.WriteFile(path+"~", content, 0o644))
	must(os.Rename(path+"~", path))
}

func TestAPartHealsAlone(t *testing.T) {
	t.Parallel()
	p, part := withTwoApps(t)
	good, entry := get(os.ReadFile(part)), p.precompile("modules/a.wasm")["artifact"].(string)
	before := get(os.Stat(entry))
	flipped := bytes.Clone(good)
	flipped[len(good)/3] ^= 4
	other := newProject(t)
	other.precompile(other.write("e.wasm", largeApp("A", 1)))
	for cause, spoil := range map[string]func(){
		"not in the cache":    func() { p.run(0, "cache", "rm", filepath.Base(part)[:12]) },
		"checksum mismatch":   func() { replaceFile(part, flipped) },
		"cut short":           func() { replaceFile(part, good[:1000]) },
		"from another source": func() { replaceFile(part, get(os.ReadFile(other.parts()[0]))) },
	} {
		spoil()
		p.run(1, "precompile", "--require-cached", "modules/a.wasm").says("a.wasm: not compiled", "needs the part "+filepath.Base(part)[:32], cause, "runner precompile")
		p.run(0, "cache", "inspect", "modules/a.wasm").says("would miss", cause)
		p.run(1, "cache", "verify", "a")
		s := p.serve()
		s.wants("/a", 200, "from A")
		s.wants("/b", 200, "from B")
		s.signal(syscall.SIGTERM)
		s.wait(0)
		equal(t, "repaired after "+cause, bytes.Equal(get(os.ReadFile(part)), good), true)
		equal(t, "the entry is the same file", os.SameFile(before, get(os.Stat(entry))), true)
	}
}

func TestAPartHealsDuringTraffic(t *testing.T) {
	t.Parallel()
	p, part := withTwoApps(t)
	good := get(os.ReadFile(part))
	// With room for one module, this server loads for nearly every request.
	s := p.serve("--lazy", "--max-loaded=1")
	stops := []func(){s.keepAsking(1, "/a", "from A"), s.keepAsking(1, "/b", "from B")}
	for range 4 {
		for _, spoil := range []func(){
			func() { must(os.Remove(part)) },
			func() { replaceFile(part, good[1:]) },
			func() { p.run(0, "cache", "prune", "--cache-max-size=1") },
		} {
			spoil()
			s.until("the part is back", func() bool {
				stored, _ := os.ReadFile(part)
				return bytes.Equal(stored, good)
			})
		}
	}
	for _, stop := range stops {
		stop()
	}
}

func TestCacheCommandsKnowParts(t *testing.T) {
	t.Parallel()
	p, part := withTwoApps(t)
	hash := filepath.Base(part)[:32]
	p.run(0, "cache", "ls").says("part of ", "a.wasm", "b.wasm")
	p.run(0, "cache", "inspect", "a").says("parts        " + hash)
	p.run(0, "cache", "inspect", hash).says("core module", "part of")
	p.run(0, "cache", "verify", "a").says("2 entries checked, 0 bad")
	p.run(0, "cache", "rm", "a").says("removed 1 entry")
	p.run(0, "precompile", "--require-cached", "modules/b.wasm")
	p.run(0, "cache", "rm", "b").says("removed 2 entries")

	p.precompile()
	must(os.Truncate(part, 100))
	p.run(1, "cache", "verify", "b").says("damaged: " + part)
	must(os.Remove(part))
	p.run(1, "cache", "verify").says("incomplete", "its part "+hash+" is missing", "2 bad")
	equal(t, "status", p.run(0, "cache", "inspect", "a", "--json").objects()[0]["status"], "incomplete")
	p.run(0, "cache", "verify", "--repair").says("2 removed")
}

func TestEvictionTakesEntriesBeforeTheirParts(t *testing.T) {
	t.Parallel()
	p, part := withTwoApps(t)
	p.precompile(hello)
	age := func(path string, minutes int) {
		must(os.Chtimes(path, time.Time{}, time.Now().Add(-time.Duration(minutes)*time.Minute)))
	}
	for _, entry := range p.entries() {
		age(entry, 30)
	}
	age(part, 60)
	p.precompile("modules/b.wasm")
	p.run(0, "cache", "prune", "--cache-max-entries=2")
	p.run(0, "precompile", "--require-cached", "modules/b.wasm")

	p.write("modules/d.wasm", largeApp("D", 0))
	s := p.serve("modules/d.wasm", "--cache-max-entries=2")
	s.until("b is evicted", func() bool { return len(p.entries()) == 2 })
	p.run(0, "precompile", "--require-cached", "modules/d.wasm")

	p.run(0, "precompile", "modules/a.wasm", "--cache-max-entries=1").says("limit is too small")
	p.run(0, "precompile", "--require-cached", "modules/a.wasm")
}

func TestCodeThatNamesItsDataRunsWhole(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("drops.wat", `(component (core module $m (memory 1) (data $d (i32.const 0) "\00") (func `+strings.Repeat("nop ", 128<<10)+`)
		(func (export "run") (result i32) (data.drop $d) (i32.load8_u (i32.const 0)))) (core instance $i (instantiate $m))
		(func $run (result (result)) (canon lift (core func $i "run")))
		(instance $cli (export "run" (func $run))) (export "wasi:cli/run@0.2.0" (instance $cli)))`)
	p.run(0, "run", "drops.wat")
	must(os.Remove(p.parts()[0]))
	p.run(0, "run", "drops.wat")
	p.run(0, "run", "--require-cached", "drops.wat")
}

func TestWatchKeepsPartsInMemoryWhileTheyAreUsed(t *testing.T) {
	// This test runs alone. The server must let go of a part before the next save.
	p := newProject(t)
	p.write("modules/a.wasm", largeApp("A", 0))
	s := p.listen("--watch", "--admin-addr=127.0.0.1:0")
	save := func(letter string, engine int) {
		must(os.Rename(p.write("next", largeApp(letter, engine)), p.path("modules/a.wasm")))
		s.becomes("/a", 200, "from "+letter)
	}
	s.wants("/a", 200, "from A")
	save("B", 0)
	save("D", 1)
	save("E", 1)
	contains(t, s.adminGet("/metrics").body, "runner_compiles_total 4\n", "runner_parts_compiled_total 2\n")
	save("F", 0)
	contains(t, s.adminGet("/metrics").body, "runner_parts_compiled_total 3\n")
	if _, err := os.Stat(p.path(".cache")); !os.IsNotExist(err) {
		t.Errorf("the cache folder: %v", err)
	}
}
