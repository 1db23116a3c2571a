//go:build !portable

package pages

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"golang.org/x/sys/unix"
)

// pageOut evicts a memory's pages. Those that were written go only on a machine that has swap.
func pageOut(memory []byte) { _ = unix.Madvise(memory, unix.MADV_PAGEOUT) }

func isKernelAtLeast(major, minor int) bool {
	var name unix.Utsname
	get(0, unix.Uname(&name))
	var hasMajor, hasMinor int
	get(fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &hasMajor, &hasMinor))
	return hasMajor > major || hasMajor == major && hasMinor >= minor
}

func TestTheKernelsTrackersAreFound(t *testing.T) {
	want := 2
	if isKernelAtLeast(6, 7) {
		want = 3
	}
	if got := len(Trackers()); got < want {
		t.Errorf("there are %d ways to find written pages, want %d", got, want)
	}
}

func countWritten(memory []byte) (count int) {
	get(0, Trackers()[0](memory, func(first, end int) bool {
		count += end - first
		return true
	}))
	return count
}

func TestWrittenPagesStayResidentUpToALimit(t *testing.T) {
	limit := maxResident / pageSize
	data := newData(t, 4*limit)
	memory := newMemory(t, data, 8*limit)[2*limit*pageSize:][:4*limit*pageSize] // Only a file's pages are never huge.
	baseline := get(Capture(Trackers()[0], memory, 0))
	for _, c := range []struct {
		written, kept int
		trim          bool
	}{{10, 10, false}, {limit, limit, false}, {limit + 1, limit, false}, {10, 0, true}} {
		for i := range c.written {
			pageAt(memory, i)[0] = 1
		}
		if get(0, baseline.Restore(memory, c.trim)); countWritten(memory) != c.kept {
			t.Errorf("of %d written pages, %d are kept, want %d", c.written, countWritten(memory), c.kept)
		}
	}
}

func TestAnInstalledImageTakesNoPagesOfItsOwn(t *testing.T) {
	data := newData(t, 128)
	source, memory := newMemory(t, data, 256), newMemory(t, data, 256)
	scribble(rand.New(rand.NewPCG(3, 3)), source, 200)
	uninstall := get(NewImage(Trackers()[0], source).Install(memory))
	if got := countWritten(memory); (got == 0) != isKernelAtLeast(5, 13) {
		t.Errorf("it has %d pages of its own", got)
	}
	get(0, uninstall())
}
