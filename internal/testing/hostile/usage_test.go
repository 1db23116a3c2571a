package hostile

import (
	"cmp"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"time"
)

const (
	// heapBound is twice the budget that docs/security.md promises.
	heapBound = 2 * 32 << 20
	// patience bounds every wait. No check passes by being fast.
	patience = time.Minute
)

func readMetric(name string) int {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

// heapWithGarbage costs next to nothing, and is never less than [liveHeap].
func heapWithGarbage() int { return readMetric("/memory/classes/heap/objects:bytes") }

func liveHeap() int {
	runtime.GC()
	return readMetric("/gc/heap/live:bytes")
}

func allocated() int { return readMetric("/gc/heap/allocs:bytes") }

// heapAbove returns the live heap if that stays above a bound, and else 0. A collection takes for live whatever is
// allocated while it runs, so that is left out. It also keeps what is in a pool, so it takes several to be sure.
func heapAbove(bound int) (live int) {
	if heapWithGarbage() <= bound {
		return 0
	}
	for range 8 {
		before := allocated()
		if live = liveHeap() - (allocated() - before); live <= bound {
			return 0
		}
		time.Sleep(5 * time.Millisecond)
	}
	return live
}

// largestHolder names the code that has allocated the most of what is live, going by the heap's profile.
func largestHolder() string {
	records := make([]runtime.MemProfileRecord, 1<<14)
	count, _ := runtime.MemProfile(records, false)
	bytes := map[string]int64{}
	for _, record := range records[:min(count, len(records))] {
		var names []string
		for frames, more := runtime.CallersFrames(record.Stack()), true; more && len(names) < 4; {
			var frame runtime.Frame
			if frame, more = frames.Next(); !strings.Contains(frame.Function, "runtime") {
				names = append(names, filepath.Base(frame.Function))
			}
		}
		// The profile has one sample for each stretch of this many bytes.
		bytes[strings.Join(names, " < ")] += max(record.InUseBytes(), record.InUseObjects()*int64(runtime.MemProfileRate))
	}
	return slices.MaxFunc(slices.Collect(maps.Keys(bytes)), func(a, b string) int { return cmp.Compare(bytes[a], bytes[b]) })
}

// awaitQuiet returns when the process has nearly stopped allocating, or after a while.
func awaitQuiet(meanwhile func()) {
	for before, rounds := allocated(), 0; rounds < 100; rounds++ {
		time.Sleep(3 * time.Millisecond)
		meanwhile()
		now := allocated()
		if now-before < 200<<10 {
			return
		}
		before = now
	}
}

// A usage is what the process has.
type usage struct {
	heap, goroutines int
	// Open files in the data folder are counted apart, since stores and databases keep some for the next request.
	descriptors     []string
	dataDescriptors int
	disk, dataDisk  int64
}

func (s *stage) usage() (u usage) {
	runtime.GC() // What is in a pool goes at the second collection.
	u.heap, u.goroutines = liveHeap(), runtime.NumGoroutine()
	for _, entry := range get(os.ReadDir("/proc/self/fd")) {
		if target, _ := os.Readlink("/proc/self/fd/" + entry.Name()); strings.HasPrefix(target, s.path("data")) {
			u.dataDescriptors++
		} else {
			u.descriptors = append(u.descriptors, target)
		}
	}
	_ = filepath.WalkDir(s.dir, func(path string, entry fs.DirEntry, err error) error {
		if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && strings.HasPrefix(path, s.path("data")) {
			u.dataDisk += info.Size()
		} else if err == nil && info.Mode().IsRegular() {
			u.disk += info.Size()
		}
		return nil
	})
	return u
}

// excessOver says what has not come back to where it was, if anything.
func (u usage) excessOver(before usage) string {
	const (
		heapSlack = 4 << 20
		// The store and the database may each be full, and have a log that has just passed that size.
		dataDisk        = 2 * 3 * maxStoreSize
		dataDescriptors = 48
	)
	idleWorkers := 2 * runtime.GOMAXPROCS(0)
	if u.heap <= before.heap+heapSlack && u.goroutines <= before.goroutines+idleWorkers && len(u.descriptors) <= len(before.descriptors) &&
		u.disk <= before.disk && u.dataDisk <= dataDisk && u.dataDescriptors <= dataDescriptors {
		return ""
	}
	return fmt.Sprintf("the process had %+v, and is left with %+v", before, u)
}
