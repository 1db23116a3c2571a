package plugin_test

import (
	"context"
	"io"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/runner/runner/runner/plugin"
)

type footprint struct{ residentKiB, goHeapKiB, threads, descriptors, goroutines int }

func measure() footprint {
	time.Sleep(100 * time.Millisecond) // A cancelled instance is freed on another goroutine.
	runtime.GC()
	debug.FreeOSMemory()
	status := string(get(os.ReadFile("/proc/self/status")))
	field := func(name string) int {
		return get(strconv.Atoi(regexp.MustCompile(name + `:\s+(\d+)`).FindStringSubmatch(status)[1]))
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return footprint{field("VmRSS"), int(memory.HeapAlloc >> 10), field("Threads"), len(get(os.ReadDir("/proc/self/fd"))), runtime.NumGoroutine()}
}

// soak makes ten calls in each instance, and ends most instances badly.
func soak(t *testing.T, p *plugin.Plugin, instances int) {
	const workers = 4
	var working sync.WaitGroup
	for range workers {
		working.Go(func() {
			for i := range instances / workers {
				c, cancel := context.WithCancel(t.Context())
				in := get(p.NewInstance(c))
				add := bind[func(ctx, uint32, uint32) (uint32, error)](in, "add")
				for n := range uint32(7) {
					returns(add(c, n, 1))(t, n+1)
				}
				get(bind[func(ctx, uint32) (resource, error)](in, "[constructor]counter")(c, 0))
				returns(io.ReadAll(get(bind[filter](in, "upper")(c, strings.NewReader("a")))))(t, []byte("A"))
				switch {
				case i%100 == 0:
					is(t, bind[action](in, "spin")(endingOnceUsed{c, cancel}), context.Canceled)
				case i%4 == 0:
					fails(t, bind[action](in, "crash")(c), "unreachable")
				case i%4 == 1:
					is(t, bind[action](in, "call-back")(context.WithValue(c, cancelKey{}, cancel)), context.Canceled)
				case i%4 == 2:
					get(bind[source](in, "subscribe")(c)) // Its context ends with the stream unread.
				default:
					returns(next(in)(c))(t, 1)
					in.Close()
				}
				cancel()
			}
		})
	}
	working.Wait()
}

type cancelKey struct{}

func TestManyCallsAndInstancesLeaveNothingBehind(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
	p := load(t, plugin.Config{Imports: imports{"notify": func(c ctx) {
		c.Value(cancelKey{}).(context.CancelFunc)()
		<-c.Done()
	}}})
	soak(t, p, 2_000)
	before := measure()
	soak(t, p, 10_000)
	after := measure()
	t.Logf("before %+v, after %+v", before, after)
	// The race detector keeps memory of its own for every goroutine that there has been, so there only Go's heap can be level.
	build, _ := debug.ReadBuildInfo()
	underDetector := slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	// For each instance, a leak of 2 KiB, or of 100 bytes in Go, or of a thousandth of a thread, would be over these.
	if !underDetector && after.residentKiB > before.residentKiB+20_000 || after.goHeapKiB > before.goHeapKiB+1000 || after.threads > before.threads+9 ||
		after.descriptors > before.descriptors || after.goroutines > before.goroutines {
		t.Error("the footprint has grown")
	}
}
