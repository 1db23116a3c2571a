//go:build release

package e2e

import (
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/store/sqlite"
)

// lastRelease is built from this repository's history, on the same engine as the binary under test.
var lastRelease = sync.OnceValue(func() string {
	const commit = "fa48709"
	source, path := get(os.MkdirTemp(workDir, "")), filepath.Join(workDir, "runner-"+commit)
	script := `git -C "$1" archive "$2" | tar -x -C "$3" && go build -C "$3" -o "$4" "$5" .`
	if out, err := exec.Command("sh", "-c", script, "sh", repository, commit, source, path, ownCompilerFlags()).CombinedOutput(); err != nil {
		panic(string(out))
	}
	return path
})

func TestReleaseCompilesAgainWhatAnOlderOneCachedAndLeavesThatUsable(t *testing.T) {
	t.Parallel()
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
	p.run(0, "precompile").neverSaid("reused 1")
	p.serve("--require-cached").wants("/app", 200, "from A")

	p.launcher = []string{lastRelease()}
	p.serve("--require-cached").wants("/app", 200, "from A")

	p.launcher = []string{binary()}
	for _, entry := range p.entries() {
		must(os.Chtimes(entry, time.Time{}, time.Now().AddDate(0, 0, -8)))
	}
	p.run(0, "cache", "prune").says("removed 3 entries")
	_, err := os.Stat(older)
	equal(t, "the older entry is gone", os.IsNotExist(err), true)
	p.run(0, "precompile", "--require-cached")
}

func TestReleaseMigratesAMillionKeysOfTheLastOneDespiteKills(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.launcher = []string{lastRelease()}
	old := p.serve(storeGuest, "--keyvalue=default", "--stub-imports")
	random, want := randomBytes(4<<20), map[string]string{}
	for batch := range 1000 {
		value := string(random[batch:][:batch%40])
		old.asks(fmt.Sprintf("/draft2/set-many?key=%d-&n=1000", batch), value, 200, "ok")
		for i := range 1000 {
			want[fmt.Sprint(batch, "-", i)] = value
		}
	}
	for key, size := range map[string]int{"": 1, "é": 513, strings.Repeat("k", 1024): 4 << 20} {
		want[key] = string(random[:size])
		old.asks("/draft2/set?key="+key, want[key], 200, "ok")
	}

	p.launcher = []string{binary()}
	s := p.listen("serve", storeGuest, "--keyvalue=default")
	s.says("an older runner has it open")
	s.wants(readyz, 503, "")
	old.asks("/draft2/set?key=last", "word", 200, "ok")
	want["last"] = "word"
	original := p.read(storeFile)
	old.signal(syscall.SIGTERM)
	s.becomes(readyz, 200, "ready")
	s.signal(syscall.SIGTERM)
	s.wait(0)
	wantsWhole := func() {
		t.Helper()
		stores := keyvalue.NewStores(p.path("data"), 0, slog.Default())
		defer stores.Close()
		store, same := stores.Open(get(keyvalue.ParseGrant(""))), 0
		must(keyvalue.EachPage(t.Context(), store, func(keys []string) error {
			for _, entry := range get(store.Get(t.Context(), keys...)) {
				if value, wanted := want[entry.Key]; !wanted || value != string(entry.Value) {
					t.Fatalf("%q has changed", entry.Key)
				}
				same++
			}
			return nil
		}))
		equal(t, "keys", same, len(want))
		equal(t, "the original is kept", p.read(storeFile+".format1") == original, true)
	}
	wantsWhole()

	migrated := p.read(storeFile)
	p.launcher = []string{lastRelease()}
	p.run(1, "kv", "set", "a", "b").says("not a store that runner made")
	p.serve(counter, "--keyvalue=default").wants("/?peek", 503, "")
	equal(t, "the older release has left it alone", p.read(storeFile) == migrated, true)

	// Each kill finds what the last one has left. The first 17 come as the new file grows, and the others at each of the last steps.
	p.launcher = []string{binary()}
	sizeOf := func(name string) int { stamp, _ := sqlite.StampOf(p.path(name)); return int(stamp.Size) }
	for point := range 20 {
		if point == 0 || sizeOf(storeFile) != len(original) {
			must(os.RemoveAll(p.path("data")))
			p.write(storeFile, original)
		}
		left, _ := sqlite.StampOf(p.path(storeFile + "-new"))
		isReached := func() bool {
			draft, _ := sqlite.StampOf(p.path(storeFile + "-new"))
			return sizeOf(storeFile) != len(original) || point == 18 && exists(p.path(storeFile+".format1")) ||
				point < 18 && draft != left && int(draft.Size) >= len(migrated)*point/17
		}
		migrating := p.start("", "kv", "get", "last")
		for deadline := time.Now().Add(patience); !isReached() && time.Now().Before(deadline); {
		}
		_ = migrating.cmd.Process.Kill()
		<-migrating.exited
		if sizeOf(storeFile) != len(original) || point >= 17 {
			wantsWhole()
		} else {
			equal(t, "the file is unchanged", p.read(storeFile) == original, true)
		}
	}
}
