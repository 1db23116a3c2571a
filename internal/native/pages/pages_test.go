package pages

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newMemory maps memory as wasmtime does: zeroes, with a module's data from a file in the middle.
func newMemory(t *testing.T, data *os.File, pages int) []byte {
	const readWrite = unix.PROT_READ | unix.PROT_WRITE
	memory := get(unix.Mmap(-1, 0, pages*pageSize, readWrite, unix.MAP_PRIVATE|unix.MAP_ANON))
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	size := uintptr(get(data.Stat()).Size())
	get(unix.MmapPtr(int(data.Fd()), 0, unsafe.Pointer(&memory[pages/4*pageSize]), size, readWrite, unix.MAP_PRIVATE|unix.MAP_FIXED))
	return memory
}

func newData(t *testing.T, pages int) *os.File {
	file := get(os.Create(filepath.Join(t.TempDir(), "data")))
	t.Cleanup(func() { _ = file.Close() })
	get(file.Write(bytes.Repeat([]byte("module's"), pages*pageSize/8)))
	return file
}

// scribble writes to some pages, clears some, reads some, and has the kernel write to one.
func scribble(r *rand.Rand, memory []byte, times int) {
	for range times {
		page := pageAt(memory, r.IntN(len(memory)/pageSize))
		switch r.IntN(4) {
		case 0:
			clear(page)
		case 1:
			_ = bytes.IndexByte(page, 1)
		default:
			page[r.IntN(pageSize)] = byte(1 + r.IntN(255))
		}
	}
	random := get(os.Open("/dev/urandom"))
	defer random.Close()
	get(random.Read(pageAt(memory, r.IntN(len(memory)/pageSize))[:100]))
}

func TestRestoreUndoesAnyWrites(t *testing.T) {
	total := 3 * maxResident / pageSize
	data := newData(t, total/2)
	for i, tracker := range Trackers() {
		r, first, second := rand.New(rand.NewPCG(1, 1)), newMemory(t, data, total), newMemory(t, data, total)
		scribble(r, first, 50) // as a start function would
		want := bytes.Clone(first)
		baseline := get(Capture(tracker, first, len(first)))
		if !bytes.Equal(first, want) {
			t.Fatalf("tracker %d: capturing has changed the memory", i)
		}
		// The most writes are more than stay resident, and in more runs than one scan returns.
		for round, times := range []int{0, 1, 100, 2 * total, 100, 100, total, 1} {
			memory := [][]byte{first, second}[round%2]
			scribble(r, memory, times)
			pageOut(memory)
			if err := baseline.Restore(memory, round == 5); err != nil || !bytes.Equal(memory, want) {
				t.Fatalf("tracker %d, round %d: the memory differs, with the error %v", i, round, err)
			}
		}
		if err := baseline.Restore(first[pageSize:], false); !errors.Is(err, ErrResized) {
			t.Errorf("tracker %d: for another size, got %v", i, err)
		}
	}
}

func TestAnImageIsSharedAndLeavesNoTrace(t *testing.T) {
	const total = 256
	data := newData(t, total/2)
	for i, tracker := range Trackers() {
		r, source := rand.New(rand.NewPCG(2, 2)), newMemory(t, data, total)
		original := bytes.Clone(source)
		scribble(r, source, 100)
		image, want := NewImage(tracker, source), bytes.Clone(source)
		for range 2 {
			memory := newMemory(t, data, total)
			uninstall := get(image.Install(memory))
			for range 3 {
				if !bytes.Equal(memory, want) {
					t.Fatalf("tracker %d: the memory differs from the image", i)
				}
				scribble(r, memory, 100)
				get(0, image.Restore(memory, false))
			}
			get(0, uninstall())
			// The pool resets a slot by dropping its pages.
			if tracker != nil && (drop(memory) != nil || !bytes.Equal(memory, original)) {
				t.Errorf("tracker %d: the next user of the memory does not find the module's own data", i)
			}
		}
	}
}
