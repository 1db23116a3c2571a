package cache_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/runner/runner/cache"
)

const day = 24 * time.Hour

var onlyCurrent = cache.WithCurrent(func(fingerprint string) bool { return fingerprint == "current" })

func foreignKey(source string) cache.Key {
	return cache.Key{Source: cache.Sum([]byte(source)), Wasmtime: 25, Fingerprint: "older"}
}

func putAged(t *testing.T, disk *cache.Disk, key cache.Key, age time.Duration) {
	must(t, disk.Put(key, make([]byte, 1000)))
	must(t, os.Chtimes(disk.Path(key), time.Now(), time.Now().Add(-age)))
}

func wantEntries(t *testing.T, disk *cache.Disk, keys ...cache.Key) {
	t.Helper()
	entries, err := disk.List()
	must(t, err)
	var got, want []string
	for _, entry := range entries {
		got = append(got, entry.Path)
	}
	for _, key := range keys {
		want = append(want, disk.Path(key))
	}
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}

func TestPutEvictsForeignEntriesAndThenTheLeastRecentlyUsed(t *testing.T) {
	for _, limits := range []cache.Limits{{MaxEntries: 3}, {MaxBytes: 3500}} {
		disk := open(t, cache.WithLimits(limits), onlyCurrent)
		putAged(t, disk, keyOf("used again"), 3*time.Hour)
		putAged(t, disk, keyOf("unused"), 2*time.Hour)
		putAged(t, disk, foreignKey("fresh"), 0)
		_, err := read(disk, keyOf("used again"))
		must(t, err)

		putAged(t, disk, keyOf("c"), time.Hour)
		wantEntries(t, disk, keyOf("used again"), keyOf("unused"), keyOf("c"))
		putAged(t, disk, keyOf("d"), 0)
		wantEntries(t, disk, keyOf("used again"), keyOf("c"), keyOf("d"))
	}
}

func TestAnEntryOverTheLimitIsKeptUntilTheNext(t *testing.T) {
	disk := open(t, cache.WithLimits(cache.Limits{MaxBytes: 10}))
	putAged(t, disk, keyOf("a"), 0)
	putAged(t, disk, keyOf("b"), 0)
	wantEntries(t, disk, keyOf("b"))
}

func TestADamagedRunningTotalIsRecounted(t *testing.T) {
	disk := open(t, cache.WithLimits(cache.Limits{MaxEntries: 1}))
	putAged(t, disk, keyOf("a"), time.Hour)
	must(t, os.WriteFile(filepath.Join(disk.Dir(), "v1", "usage"), []byte("garbage"), 0o644))
	putAged(t, disk, keyOf("b"), 0)
	wantEntries(t, disk, keyOf("b"))
}

func TestPruneExpiresOnlyForeignEntries(t *testing.T) {
	disk := open(t, onlyCurrent)
	putAged(t, disk, keyOf("ancient"), 1000*day)
	putAged(t, disk, foreignKey("in a rollout"), 6*day)
	putAged(t, disk, foreignKey("left behind"), 8*day)
	_, err := disk.Prune(cache.DefaultLimits())
	must(t, err)
	wantEntries(t, disk, keyOf("ancient"), foreignKey("in a rollout"))
}

func TestPruneKeepsWhatItIsToldTo(t *testing.T) {
	disk := open(t)
	for i, name := range []string{"new", "old", "older"} {
		putAged(t, disk, keyOf(name), time.Duration(i)*day)
		disk.AddName(keyOf(name).Source, name)
	}
	pruned, err := disk.Prune(cache.Limits{MaxEntries: 1}, keyOf("old"), keyOf("older"))
	if err != nil || !pruned.OverLimit || len(pruned.Removed) != 1 {
		t.Errorf("got %+v, %v", pruned, err)
	}
	wantEntries(t, disk, keyOf("old"), keyOf("older"))
	if gone, kept := disk.Names(keyOf("new").Source.Short()), disk.Names(keyOf("old").Source.Short()); gone != nil || len(kept) != 1 {
		t.Errorf("names: %v and %v", gone, kept)
	}
}

// BenchmarkScale reports the cost with 100,000 entries over that with 100. The
// two stores take turns, so that noise falls on both.
func BenchmarkScale(b *testing.B) {
	artifact := randomBytes(1, 64<<10)
	var disks [2]*cache.Disk
	for i, count := range []int{100, 100_000} {
		disks[i] = open(b, cache.WithLimits(cache.Limits{MaxEntries: 1_000_000, MaxBytes: 1 << 40}))
		must(b, disks[i].Put(keyOf("hit"), artifact))
		for n := range count - 1 {
			must(b, os.WriteFile(disks[i].Path(keyOf(fmt.Sprint(n))), nil, 0o644))
		}
		_, err := disks[i].Prune(cache.Limits{}) // counts them
		must(b, err)
	}
	compare := func(name string, timed, undo func(*cache.Disk) error) {
		b.Run(name, func(b *testing.B) {
			var spent [2]time.Duration
			for b.Loop() {
				for i, disk := range disks {
					start := time.Now()
					must(b, timed(disk))
					spent[i] += time.Since(start)
					must(b, undo(disk))
				}
			}
			b.ReportMetric(float64(spent[0].Microseconds())/float64(b.N), "µs-at-100")
			b.ReportMetric(float64(spent[1].Microseconds())/float64(b.N), "µs-at-100k")
			b.ReportMetric(float64(spent[1])/float64(spent[0]), "ratio")
		})
	}
	compare("hit", func(disk *cache.Disk) error {
		entry, err := disk.Get(keyOf("hit"))
		must(b, err)
		return entry.Close()
	}, func(*cache.Disk) error { return nil })
	compare("store", func(disk *cache.Disk) error { return disk.Put(keyOf("new"), artifact) },
		func(disk *cache.Disk) error { return disk.Remove(keyOf("new")) })
}
