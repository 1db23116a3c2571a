package lifecycle

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var errDown, errFull = errors.New("down"), errors.New("full")

// A store fails its probes with each of causes in turn, and then opens.
type store struct {
	health              *Health
	causes              []error
	probes              atomic.Int32
	isGranted, isClosed bool
}

func (s *store) Probe(context.Context) error {
	if n := int(s.probes.Add(1)); n <= len(s.causes) {
		return s.causes[n-1]
	}
	return nil
}

func (s *store) SetGranted(isGranted bool) { s.isGranted = isGranted }
func (s *store) Health() *Health           { return s.health }

func (s *store) Close() error {
	s.isClosed = true
	return errors.Join(s.causes...)
}

func newSet(log *strings.Builder, causes ...error) *Set[string, *store] {
	logger := slog.New(slog.NewTextHandler(log, nil))
	return NewSet(func(name string) *store {
		return &store{health: NewHealth("test", name, "the store", logger), causes: causes}
	})
}

// pass lets the time of some probes go by in a bubble.
func pass(probes time.Duration) {
	time.Sleep(probes * probeInterval)
	synctest.Wait()
}

func TestAStoreIsGrantedRevokedAndGrantedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		set := newSet(&strings.Builder{})
		a := set.Get("a")
		for _, step := range []struct {
			granted, health string
			probes          int32
		}{{"", "", 0}, {"b a b", "ba", 1}, {"a", "a", 1}, {"b", "b", 1}, {"a", "a", 2}} {
			names := ""
			for _, health := range set.Keep(t.Context(), strings.Fields(step.granted)) {
				names += health.Name
			}
			pass(2)
			if names != step.health || set.Get("a") != a || a.isGranted != strings.Contains(step.granted, "a") || a.probes.Load() != step.probes {
				t.Errorf("with %q: the health of %q; a is granted: %v, after %d probes", step.granted, names, a.isGranted, a.probes.Load())
			}
		}
	})
}

func TestAProbeIsRepeatedUntilItWorksAndLogsEachNewCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		set := newSet(&log, errDown, errDown, errFull)
		health := set.Keep(t.Context(), []string{"a"})[0]
		if pass(2); health.HasOpened() || health.IsUp() {
			t.Error("it is up after three failures")
		}
		if pass(10); !health.IsUp() || set.Get("a").probes.Load() != 4 {
			t.Errorf("up: %v, after %d probes", health.IsUp(), set.Get("a").probes.Load())
		}
		for _, text := range []string{"cause=down", "cause=full", "the store works again"} {
			if strings.Count(log.String(), text) != 1 {
				t.Errorf("want %q once in %q", text, &log)
			}
		}
	})
}

func TestProbesEndWithTheGrantOrTheContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		set := newSet(&strings.Builder{}, errDown, errDown)
		ctx, cancel := context.WithCancel(t.Context())
		set.Keep(ctx, []string{"a"})
		pass(0)
		set.Keep(ctx, []string{"b"})
		pass(1)
		cancel()
		pass(10)
		if a, b := set.Get("a").probes.Load(), set.Get("b").probes.Load(); a != 1 || b != 2 {
			t.Errorf("got %d and %d probes", a, b)
		}
	})
}

func TestAnOutageIsLoggedOnceAndOnlyAWriteEndsOneOfWrites(t *testing.T) {
	for _, ofWrites := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			health := newSet(&log).Keep(t.Context(), []string{"a"})[0]
			pass(0)
			for range 3 {
				health.Failed(ofWrites, errDown)
			}
			if health.IsUp() || health.Failures() != 3 {
				t.Errorf("up: %v, after %d failures", health.IsUp(), health.Failures())
			}
			if health.Worked(false); health.IsUp() == ofWrites {
				t.Errorf("after a read, up: %v", health.IsUp())
			}
			health.Worked(true)
			if text := log.String(); !health.IsUp() || strings.Count(text, "is failing") != 1 || strings.Count(text, "works again") != 1 {
				t.Errorf("up: %v, and the log has %q", health.IsUp(), text)
			}
		})
	}
}

func TestAStoreThatFlapsDoesNotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		health := newSet(&log).Get("a").health
		for range 100 {
			health.Failed(false, errDown)
			health.Worked(false)
		}
		if began, ended := strings.Count(log.String(), "is failing"), strings.Count(log.String(), "works again"); began != 10 || ended != 10 {
			t.Errorf("%d outages began in the log, and %d ended", began, ended)
		}
	})
}

func TestCloseClosesEveryStoreThoughOneFails(t *testing.T) {
	set := newSet(&strings.Builder{}, errDown)
	a, b := set.Get("a"), set.Get("b")
	if err := set.Close(); !errors.Is(err, errDown) || !a.isClosed || !b.isClosed {
		t.Errorf("got %v; closed: %v and %v", err, a.isClosed, b.isClosed)
	}
}
