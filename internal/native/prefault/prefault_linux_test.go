package prefault

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyPagesThatEveryRequestWritesAreLearned(t *testing.T) {
	page := os.Getpagesize()
	fresh := func() []byte {
		memory, err := unix.Mmap(-1, 0, 16*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = unix.Munmap(memory) })
		return memory
	}
	var profile Profile
	for request := range samples {
		memory := fresh()
		for _, written := range []int{2, 3, 7, 10 + request} {
			memory[written*page] = 1 + memory[5*page] // Page 5 is only read.
		}
		profile.Observe(memory)
	}
	if got, want := *profile.spans.Load(), []span{{2 * page, 4 * page}, {7 * page, 8 * page}}; !slices.Equal(got, want) {
		t.Fatalf("learned %v, want %v", got, want)
	}
	memory := fresh()
	memory[2*page] = 9
	profile.Apply(memory[:4*page]) // A smaller memory is fine too.
	if got, want := spansOf(writtenPages(memory)), []span{{2 * page, 4 * page}}; !slices.Equal(got, want) {
		t.Errorf("the pages that are private are %v, want %v", got, want)
	}
	if memory[2*page] != 9 || bytes.Count(memory, []byte{0}) != len(memory)-1 {
		t.Error("the content changed")
	}
}
