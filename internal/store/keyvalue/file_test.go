package keyvalue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/runner/runner/internal/store/sqlite"
)

var ctx = context.Background()

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

func storeIn(t *testing.T, folder string) *Checked {
	store := NewStores(folder, 0, slog.New(slog.DiscardHandler)).Open(get(ParseGrant("")))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

type content map[string]string

func (c content) writeTo(store Backend) {
	var entries []Entry
	for key, value := range c {
		entries = append(entries, Entry{key, []byte(value), true})
	}
	must(store.Write(ctx, entries...))
}

// compare fails the test on any answer that is wrong, and returns an error if there was one in place of an answer.
func (c content) compare(t *testing.T, what string, store Backend) (failure error) {
	t.Helper()
	for _, key := range slices.Sorted(maps.Keys(c)) {
		entries, err := store.Get(ctx, key)
		if err != nil {
			if failure = err; store.(*Checked).file.current.Load() == nil {
				return failure // It has not opened, so the other keys would fare the same.
			}
		} else if !entries[0].Exists || string(entries[0].Value) != c[key] {
			t.Fatalf("%s: %.20q is %.40q (exists: %v), want %.40q", what, key, entries[0].Value, entries[0].Exists, c[key])
		}
	}
	keys, _, err := store.List(ctx, "")
	if err == nil && !slices.Equal(keys, slices.Sorted(maps.Keys(c))) {
		t.Fatalf("%s: it lists %d keys, want %d", what, len(keys), len(c))
	}
	return errors.Join(failure, err)
}

func sample(generation int) content {
	c := content{"": "", "zeroes": strings.Repeat("\x00", 20_000), strings.Repeat("\x00", MaxKey): strings.Repeat("\x00", maxInline)}
	for i := range 200 {
		c[fmt.Sprint("key", i)] = strings.Repeat(fmt.Sprint(generation, "-", i), 1+i%7*i/20)
	}
	return c
}

// files are a data folder's, as a kill would leave them.
type files map[string][]byte

func filesIn(folder string) files {
	found := files{}
	for _, entry := range get(os.ReadDir(folder)) {
		found[entry.Name()] = get(os.ReadFile(filepath.Join(folder, entry.Name())))
	}
	return found
}

func (f files) with(name string, change func([]byte) []byte) files {
	changed := maps.Clone(f)
	changed[name] = change(slices.Clone(f[name]))
	return changed
}

func (f files) open(t *testing.T) *Checked {
	folder := t.TempDir()
	for name, data := range f {
		must(os.WriteFile(filepath.Join(folder, name), data, 0o600))
	}
	return storeIn(t, folder)
}

func flipper(seed uint64) func([]byte) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(data []byte) []byte {
		at := random.IntN(len(data))
		if random.IntN(2) == 0 { // Headers are small, and where a flip does most.
			at = min(at/sqlite.PageSize*sqlite.PageSize+random.IntN(sqlite.HeaderSize), len(data)-1)
		}
		data[at] ^= 1 << random.IntN(8)
		return data
	}
}

// withCommitsInItsLog returns an open store whose latest content is only in its write-ahead log.
func withCommitsInItsLog(t *testing.T) (folder string, store *Checked, latest content) {
	folder = t.TempDir()
	store = storeIn(t, folder)
	sample(0).writeTo(store)
	s := store.file.current.Load()
	s.writing.Lock()
	s.lastCheckpoint = s.lastCheckpoint.AddDate(1, 0, 0)
	s.writing.Unlock()
	for generation := range 3 {
		latest = sample(1 + generation)
		latest.writeTo(store)
	}
	return folder, store, latest
}

func TestRandomWritesOfTwoProcessesAreKept(t *testing.T) {
	folder, random, want := t.TempDir(), rand.New(rand.NewPCG(1, 2)), content{}
	stores := []*Checked{storeIn(t, folder), storeIn(t, folder)}
	for step := range 400 {
		var batch []Entry
		for range 1 + random.IntN(8) {
			size := []int{0, 1, maxInline, maxInline + 1, sqlite.PageSize, 50_000}[random.IntN(6)]
			entry := Entry{strings.Repeat("\x00", random.IntN(40)*26), slices.Repeat([]byte{byte(random.IntN(2))}, size), random.IntN(3) > 0}
			if delete(want, entry.Key); entry.Exists {
				want[entry.Key] = string(entry.Value)
			}
			batch = append(batch, entry)
		}
		must(stores[random.IntN(2)].Write(ctx, batch...))
		if step%50 == 0 {
			must(stores[0].Close())
			stores[0] = storeIn(t, folder)
		}
		if step%10 == 0 {
			must(want.compare(t, fmt.Sprint("step ", step), stores[step/10%2]))
		}
	}
	must(stores[0].Backup(ctx, filepath.Join(folder, "backup"))) // That checks the totals.
}

func TestDamageIsNeverPassedOffAsAValueOrAMissingKey(t *testing.T) {
	folder, store, latest := withCommitsInItsLog(t)
	killed := filesIn(folder)
	must(store.Close())
	stopped := filesIn(folder)
	must(latest.compare(t, "after a kill", killed.open(t)))

	zeroPage := func(seed uint64) func([]byte) []byte {
		return func(data []byte) []byte {
			clear(data[int(seed)*sqlite.PageSize%len(data):][:sqlite.PageSize])
			return data
		}
	}
	cut := func(seed uint64) func([]byte) []byte {
		return func(data []byte) []byte { return data[:int(seed)*len(data)/20] }
	}
	for _, kind := range []struct {
		name  string
		from  files
		file  string
		spoil func(seed uint64) func([]byte) []byte
		times uint64
	}{
		{"a flip in the file", stopped, "default.db", flipper, 200},
		{"a flip in the log", killed, "default.db-wal", flipper, 50},
		{"a page of zeroes", stopped, "default.db", zeroPage, 30},
		{"a file cut short", stopped, "default.db", cut, 20},
	} {
		reported := uint64(0)
		for seed := range kind.times {
			damaged := kind.from.with(kind.file, kind.spoil(seed)).open(t)
			if latest.compare(t, fmt.Sprint(kind.name, ", seed ", seed), damaged) != nil {
				reported++
			}
			must(damaged.Close())
		}
		if t.Logf("%s: %d of %d reported, and the others harmless", kind.name, reported, kind.times); reported < kind.times/3 {
			t.Error("so few that the damage must have missed")
		}
	}
}

func TestAFlipInTheLogOfAnOpenStoreIsReported(t *testing.T) {
	folder, store, latest := withCommitsInItsLog(t)
	path := filepath.Join(folder, "default.db-wal")
	log := get(os.ReadFile(path))
	log[strings.LastIndex(string(log), "key77")] ^= 1
	file := get(os.OpenFile(path, os.O_WRONLY, 0))
	get(file.Write(log))
	must(file.Close())
	if err := latest.compare(t, "the open store", store); !errors.Is(err, errDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestALogIsUsedOnlyWithItsOwnFile(t *testing.T) {
	folder, store, latest := withCommitsInItsLog(t)
	killed := filesIn(folder)
	backup := filepath.Join(t.TempDir(), "backup")
	sample(9).writeTo(store)
	must(store.Backup(ctx, backup))

	restored := killed.with("default.db", func([]byte) []byte { return get(os.ReadFile(backup)) })
	must(sample(9).compare(t, "a backup beside the log of a killed server", restored.open(t)))
	delete(killed, "default.db-lock")
	must(latest.compare(t, "a copy of the folder without the lock file", killed.open(t)))
}

func TestCommitsInALogThatWasRemovedAreSaved(t *testing.T) {
	folder, store, latest := withCommitsInItsLog(t)
	must(os.Remove(filepath.Join(folder, "default.db-wal")))
	latest["more"] = "too"
	content{"more": "too"}.writeTo(store)
	must(latest.compare(t, "after a kill", filesIn(folder).open(t)))
}

func TestACopyWithPagesOfDifferentAgesIsRefused(t *testing.T) {
	folder := t.TempDir()
	var ages []files
	for generation := range 2 {
		store := storeIn(t, folder)
		counts := content{}
		for i := range 1000 {
			counts[fmt.Sprint("counter", i)] = fmt.Sprint(generation)
		}
		counts.writeTo(store)
		must(store.Close())
		ages = append(ages, filesIn(folder))
	}
	older := ages[0]["default.db"]
	torn := files{"default.db": slices.Concat(older[:6*sqlite.PageSize], ages[1]["default.db"][6*sqlite.PageSize:])}
	if _, err := torn.open(t).Get(ctx, "counter0"); !errors.Is(err, errDamaged) {
		t.Errorf("got %v", err)
	}
}

// The sample was written by a release. Never regenerate it.
func TestFormat1MigratesOrIsAnError(t *testing.T) {
	want := content{"": "", "zeroes": strings.Repeat("\x00", 10_000)}
	for i := range 300 {
		want[fmt.Sprint("key", i)] = fmt.Sprintf("value %d of a store in format 1", i)
	}
	old := files{"default.db": get(os.ReadFile("testdata/format1.db"))}
	must(want.compare(t, "the sample", old.open(t)))

	refused := 0
	for seed := range uint64(200) {
		damaged := old.with("default.db", flipper(seed))
		store := damaged.open(t)
		keys, _, err := store.List(ctx, "")
		if err != nil {
			if refused++; !slices.Equal(get(os.ReadFile(store.file.path)), damaged["default.db"]) {
				t.Fatalf("seed %d: the file has been changed", seed)
			}
		} else if len(keys) != len(want) { // A flip inside a key or a value cannot be seen in that format.
			t.Fatalf("seed %d: %d keys have migrated", seed, len(keys))
		}
		must(store.Close())
	}
	if refused < 20 {
		t.Errorf("only %d flips were refused", refused)
	}
}

func TestWritersOfTheLargestBatchesFitInMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
	store := storeIn(t, t.TempDir())
	var writers sync.WaitGroup
	for writer := range 10 {
		writers.Go(func() {
			batch := make([]Entry, MaxBatch)
			for i := range batch {
				batch[i] = Entry{fmt.Sprint(i, "-", writer), make([]byte, MaxBatchBytes/MaxBatch), true}
			}
			if err := store.Write(ctx, batch...); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
}

func TestAFileOfALaterFormatIsRefused(t *testing.T) {
	folder := t.TempDir()
	store := storeIn(t, folder)
	sample(0).writeTo(store)
	must(store.Close())
	conn := get(sqlite.Open(store.file.path, sqlite.Options{MaxMemory: connectionMemory}))
	must(conn.Do(ctx, func() error { return conn.Exec("UPDATE about SET format = 3") }))
	conn.CloseAndCheckpoint()
	if _, err := storeIn(t, folder).Get(ctx, "key0"); err == nil || !strings.Contains(err.Error(), "upgrade runner") {
		t.Errorf("got %v", err)
	}
}
