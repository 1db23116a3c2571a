package cache_test

import (
	"bytes"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/runner/runner/cache"
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerVariable); dir != "" {
		writeForever(dir)
	}
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func randomBytes(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(data)
	return data
}

func wantInvalid(t fataler, disk *cache.Disk, key cache.Key, content []byte) {
	t.Helper()
	must(t, os.WriteFile(disk.Path(key), content, 0o644))
	if _, err := disk.Get(key); !errors.As(err, new(*cache.InvalidError)) {
		t.Fatal("a damaged entry gave", err)
	}
}

func TestEveryBitAndEveryCutOfASmallEntryIsDetected(t *testing.T) {
	disk, key := open(t), keyOf("a")
	must(t, disk.Put(key, []byte("some native code")))
	good, err := os.ReadFile(disk.Path(key))
	must(t, err)
	for bit := range 8 * len(good) {
		bad := bytes.Clone(good)
		bad[bit/8] ^= 1 << (bit % 8)
		wantInvalid(t, disk, key, bad)
	}
	for size := range len(good) {
		wantInvalid(t, disk, key, good[:size])
	}
}

func TestAnyDamageToALargeEntryIsDetected(t *testing.T) {
	const block = 1 << 20
	disk, key := open(t), keyOf("a")
	must(t, disk.Put(key, randomBytes(1, 2*block+777)))
	good, err := os.ReadFile(disk.Path(key))
	must(t, err)
	rapid.Check(t, func(t *rapid.T) {
		bad, at := bytes.Clone(good), rapid.IntRange(0, len(good)-1).Draw(t, "at")
		if rapid.Bool().Draw(t, "from the end") {
			at = len(good) - 1 - at
		}
		switch rapid.SampledFrom([]string{"flip", "cut", "drop", "append", "swap"}).Draw(t, "damage") {
		case "flip":
			bad[at] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		case "cut":
			bad = bad[:at]
		case "drop":
			bad = append(bad[:at], bad[at+1:]...)
		case "append":
			bad = append(bad, good[at:]...)
		case "swap":
			copy(bad, good[block:2*block])
			copy(bad[block:], good[:block])
		}
		wantInvalid(t, disk, key, bad)
	})
}

func TestSomethingElseInAnEntrysPlaceIsReplaced(t *testing.T) {
	for name, plant := range map[string]func(disk *cache.Disk, path string) error{
		"pipe":  func(_ *cache.Disk, path string) error { return syscall.Mkfifo(path, 0o644) },
		"link":  func(disk *cache.Disk, path string) error { return os.Symlink(disk.Path(keyOf("other")), path) },
		"entry": func(disk *cache.Disk, path string) error { return os.Rename(disk.Path(keyOf("other")), path) },
	} {
		disk, key := open(t), keyOf("a")
		must(t, disk.Put(keyOf("other"), []byte("other")))
		must(t, plant(disk, disk.Path(key)))
		if _, err := disk.Get(key); !errors.As(err, new(*cache.InvalidError)) {
			t.Errorf("%s: %v", name, err)
		}
		must(t, disk.Put(key, []byte("code")))
		wantContent(t, disk, key, "code")
	}
}

func TestWhatOthersCanWriteIsRefused(t *testing.T) {
	disk, key := open(t), keyOf("a")
	must(t, disk.Put(key, []byte("code")))
	for path := disk.Path(key); len(path) >= len(disk.Dir()); path = filepath.Dir(path) {
		for _, mode := range []os.FileMode{0o775, 0o757} {
			must(t, os.Chmod(path, mode))
			if _, err := disk.Get(key); err == nil || cache.IsMiss(err) || !strings.Contains(err.Error(), "chmod go-w "+path) {
				t.Errorf("%s with mode %o: %v", path, mode, err)
			}
		}
		must(t, os.Chmod(path, 0o755))
	}
	wantContent(t, disk, key, "code")
}

func TestSumFileAgreesWithSum(t *testing.T) {
	data, path := randomBytes(2, 5<<20), filepath.Join(t.TempDir(), "source")
	must(t, os.WriteFile(path, data, 0o644))
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	rapid.Check(t, func(t *rapid.T) {
		unit := rapid.SampledFrom([]int{1, 64, 1 << 10, 16 << 10, 1 << 20}).Draw(t, "unit")
		size := max(0, unit*rapid.IntRange(0, 4).Draw(t, "units")+rapid.IntRange(-1, 1).Draw(t, "off by"))
		if got, err := cache.SumFile(file, int64(size)); err != nil || got != cache.Sum(data[:size]) {
			t.Fatalf("size %d: %s, %v", size, got, err)
		}
	})
	// A mapping that reaches past the end of the file faults.
	if _, err := cache.SumFile(file, 8<<20); err == nil {
		t.Error("a file that shrank was hashed")
	}
}

// The value is BLAKE3's published one for empty input.
func TestHashIsBLAKE3(t *testing.T) {
	if got := cache.Sum(nil).Short(); got != "af1349b9f5f9a1a6a0404dea36dcc949" {
		t.Error(got)
	}
}
