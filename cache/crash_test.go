package cache_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/runner/runner/cache"
)

const writerVariable = "CACHE_TEST_WRITE_TO"

func crashContent(version int) []byte { return randomBytes(version, 300_000+version) }

func writeForever(dir string) {
	disk, err := cache.Open(dir)
	contents := [][]byte{crashContent(0), crashContent(1)}
	fmt.Println()
	for i := 0; err == nil; i++ {
		var unlock func()
		if unlock, err = disk.Lock(context.Background(), keyOf("a")); err == nil {
			err = disk.Put(keyOf("a"), contents[i%2])
			unlock()
		}
	}
	panic(err)
}

func workingFiles(t *testing.T, disk *cache.Disk, suffix string) []string {
	files, err := filepath.Glob(disk.Dir() + "/v1/*/*.aot." + suffix)
	must(t, err)
	return files
}

func TestKilledWritersLeaveNothingWrongAndBlockNobody(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
	disk, key, random := open(t), keyOf("a"), rand.New(rand.NewPCG(1, 2))
	contents := []string{string(crashContent(0)), string(crashContent(1))}
	midWrite, published := 0, 0
	for range 200 {
		writer := exec.Command(os.Args[0])
		writer.Env = append(os.Environ(), writerVariable+"="+disk.Dir())
		started, err := writer.StdoutPipe()
		must(t, err)
		must(t, writer.Start())
		_, err = started.Read(make([]byte, 1))
		must(t, err)
		time.Sleep(time.Duration(random.IntN(15_000)) * time.Microsecond)
		must(t, writer.Process.Kill())
		if err := writer.Wait(); writer.ProcessState.Exited() {
			t.Fatalf("the writer ended by itself: %v", err)
		}

		got, err := read(disk, key)
		if err == nil {
			published++
		}
		if !errors.Is(err, cache.ErrNotFound) && got != contents[0] && got != contents[1] {
			t.Fatalf("the entry has %d unexpected bytes: %v", len(got), err)
		}
		gaveUp, cancel := context.WithCancel(t.Context())
		cancel() // So the lock must be free at once.
		unlock, err := disk.Lock(gaveUp, key)
		must(t, err)
		unlock()

		midWrite += len(workingFiles(t, disk, "tmp-*"))
		_, err = disk.Prune(cache.Limits{})
		must(t, err)
		if left := workingFiles(t, disk, "*"); len(left) > 0 {
			t.Fatalf("left after pruning: %v", left)
		}
	}
	if midWrite == 0 || published == 0 {
		t.Errorf("the kills proved little: %d came during a write, %d after one", midWrite, published)
	}
}

func TestCleaningDoesNotBreakExclusionOrWrites(t *testing.T) {
	disk, key := open(t), keyOf("a")
	var holders atomic.Int32
	var workers sync.WaitGroup
	for range 4 {
		workers.Go(func() {
			for range 25 {
				unlock, err := disk.Lock(t.Context(), key)
				if err != nil {
					t.Error(err)
					return
				}
				if holders.Add(1) != 1 {
					t.Error("two hold the lock")
				}
				if err := disk.Put(key, []byte("code")); err != nil {
					t.Error(err)
				}
				holders.Add(-1)
				unlock()
			}
		})
	}
	var done atomic.Bool
	go func() { workers.Wait(); done.Store(true) }()
	for !done.Load() {
		_, err := disk.Prune(cache.Limits{})
		must(t, err)
		time.Sleep(200 * time.Microsecond)
	}
}
