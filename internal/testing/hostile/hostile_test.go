package hostile

import (
	"flag"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/testing/wittest"
)

var (
	firstSeed = flag.Uint64("hostile.seed", 1, "the seed of the first episode")
	episodes  = flag.Int("hostile.episodes", 150, "how many episodes to play; -short plays a tenth of them")
	duration  = flag.Duration("hostile.time", 0, "play for this long instead")
	showLog   = flag.Bool("hostile.log", false, "show the server's log")
)

func TestMain(m *testing.M) {
	if os.Getenv(peersVariable) != "" {
		servePeers()
		return
	}
	os.Exit(bug.ExitCode(m.Run()))
}

func TestAHostileGuest(t *testing.T) {
	s := newStage(t)
	for _, r := range append(s.roles, role{name: "back"}) {
		s.isFree(r) // The first request to each sets up what lasts.
	}
	before := s.usage()
	t.Run("can call every function", func(t *testing.T) {
		s.callEveryFunction(t, before)
		s.settle(t, before)
	})
	t.Run("stays within its limits", func(t *testing.T) {
		const betweenChecks = 500
		count := *episodes
		if testing.Short() {
			count = (count + 9) / 10
		}
		start, played, calls := time.Now(), 0, 0
		for ; played < count && *duration == 0 || time.Since(start) < *duration; played++ {
			seed := *firstSeed + uint64(played)
			e := s.randomEpisode(seed)
			faults, began := bug.Count(), time.Now()
			failure := s.play(e, before.heap)
			if *showLog {
				t.Logf("seed %d took %v: %s", seed, time.Since(began), e)
			}
			if bug.Count() > faults {
				failure += " an internal error is logged above"
			}
			if failure != "" {
				t.Errorf("seed %d: %s: %s", seed, failure, e)
			}
			if e.mind != nil {
				e.mind.mu.Lock()
				calls += e.mind.calls
				e.mind.mu.Unlock()
			}
			if played%betweenChecks == betweenChecks-1 {
				s.settle(t, before)
			}
		}
		s.settle(t, before)
		t.Logf("%d episodes from seed %d, with %d calls", played, *firstSeed, calls)
	})
}

// settle waits until the process has no more than it had before.
func (s *stage) settle(t *testing.T, before usage) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		now := s.usage()
		excess := now.excessOver(before)
		if excess == "" {
			return
		}
		// Connections to PostgreSQL wait in their pool for a minute, or until a reload. All else must go without one.
		if now.descriptors = before.descriptors; now.excessOver(before) == "" {
			must(s.server.Reload(s.Context()))
		}
		if time.Now().After(deadline) {
			t.Fatal(excess)
		}
	}
}

// neverGiven are the resources that the host has only for their types. No call that would make one succeeds.
var neverGiven = []string{"udp-socket.", "datagram-stream."}

// callEveryFunction fails if a plan cannot get to some function, which the random episodes would then leave out too.
func (s *stage) callEveryFunction(t *testing.T, before usage) {
	left := map[string]*function{}
	for _, f := range s.roles[0].functions {
		if isMethod := strings.HasPrefix(f.item, "[method]"); f.isImport && (!isMethod || !hasAny(f.item, neverGiven...)) {
			left[f.name] = f
		}
	}
	// Some kinds, such as a stream's error, come only by luck. The steps that have once led to one are used again.
	leadTo := map[kind][]*step{}
	all, random := len(left), rand.New(rand.NewPCG(0, 0))
	for deadline := time.Now().Add(3 * patience); len(left) > 0; {
		if time.Now().After(deadline) {
			t.Fatalf("no plan gets to %q", slices.Sorted(maps.Keys(left)))
		}
		f := left[wittest.Pick(random, slices.Sorted(maps.Keys(left))...)]
		e := s.newEpisode(s.roles[0])
		if !slices.Contains(e.role.usable, f) {
			e.role = s.roles[3]
		}
		p := e.role.newPlanner(random, s.words)
		steps := p.recipeFor(f).steps
		if taken := p.kindsIn(f.Params); len(taken) == 1 && leadTo[taken[0]] != nil && p.chance(0.5) {
			steps = append(slices.Clip(leadTo[taken[0]]), p.encode(f))
		}
		e.follow(recipe{steps: steps, times: 1})
		e.mind.pause = func(bool) {}
		if failure := s.play(e, before.heap); failure != "" {
			t.Errorf("%s: %s", failure, e)
		}
		e.mind.mu.Lock()
		maps.DeleteFunc(left, func(name string, _ *function) bool { return e.mind.called[name] })
		for k, handles := range e.mind.handles {
			if len(handles) > 0 && e.role.name == s.roles[0].name && e.mind.recipe == 1 && leadTo[k] == nil {
				leadTo[k] = steps
			}
		}
		e.mind.mu.Unlock()
	}
	t.Logf("%d functions", all)
}
