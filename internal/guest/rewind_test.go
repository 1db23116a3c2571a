package guest

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/pages"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
)

var rewindSeeds = flag.Int("rewind.seeds", 20, "how many guests to generate")

// A step is one action with its operands.
type step [3]uint64

// A puppet is a generated guest whose actions the test chooses.
type puppet struct {
	*Guest
	script    []uint64
	exchange  *exchange.Exchange
	reported  []uint64
	fallbacks []Fallback
}

func newPuppet(t *testing.T, code *artifact.Loaded, tracker pages.Tracker, options Options) *puppet {
	p := &puppet{}
	options.OnRewind = func(cause Fallback) { p.fallbacks = append(p.fallbacks, cause) }
	options.Imports = extension.Functions{
		"next": func() (word uint64) {
			if len(p.script) == 0 { // It is spinning.
				p.exchange.Stop(errors.New("cancelled"))
				return 0
			}
			word, p.script = p.script[0], p.script[1:]
			return word
		},
		"report": func(value uint64) { p.reported = append(p.reported, value) },
		"pair":   func() struct{ First, Second uint64 } { return struct{ First, Second uint64 }{0x1111, 0x2222} },
	}
	p.Guest = newTestGuest(t, code, options)
	p.tracker = func() pages.Tracker { return tracker }
	return p
}

func (p *puppet) playThrough(serve func(*exchange.Exchange) error, steps ...step) error {
	p.script, p.reported = nil, nil
	for _, s := range steps {
		p.script = append(p.script, s[:]...)
	}
	_, err := askThrough("/", func(x *exchange.Exchange) error {
		p.exchange = x
		return serve(x)
	})
	return err
}

func (p *puppet) play(steps ...step) error {
	return p.playThrough(func(x *exchange.Exchange) error { return p.Serve(x, func() {}) }, steps...)
}

// dump returns all the state that a request begins with, as the guest itself sees it.
func (p *puppet) dump() []uint64 {
	if err := p.play(step{actDump}, step{actRespond}); err != nil {
		return nil
	}
	return p.reported
}

// randomRequest returns the steps of a request, and the fallback that it must end in.
func (g *generatedGuest) randomRequest(r *rand.Rand, isWarmUp bool) (steps []step, spoils Fallback) {
	grew := map[Fallback]bool{}
	for range r.IntN(40) {
		op := actLeakFields + r.IntN(len(g.actions)-actLeakFields)
		a := g.actions[op]
		odds := map[Fallback]int{"": 1, fallbackMemoryGrew: 20, fallbackTableGrew: 3}[a.spoils]
		if isWarmUp && !a.changesFunctions || !isWarmUp && r.IntN(odds) == 0 {
			steps, grew[a.spoils] = append(steps, step{uint64(op), r.Uint64(), r.Uint64()}), true
		}
	}
	end := actRespond
	if !isWarmUp && r.IntN(5) == 0 {
		end = actReturn + r.IntN(3)
	}
	for _, growth := range []Fallback{fallbackTableGrew, fallbackMemoryGrew} {
		if grew[growth] {
			spoils = growth
		}
	}
	return append(steps, step{uint64(end)}), cmp.Or(g.actions[end].spoils, spoils)
}

type generatedCase struct {
	*generatedGuest
	code *artifact.Loaded
}

var generatedCases = sync.OnceValue(func() (cases []generatedCase) {
	for seed := range uint64(*rewindSeeds) {
		g, text := generate(seed)
		cases = append(cases, generatedCase{g, load(text)})
	}
	return cases
})

// findDifference plays random requests, and returns the first thing that tells an instance from a new one. It counts the
// fallbacks in seen.
func findDifference(t *testing.T, seed int, tracker pages.Tracker, isWarm bool, seen map[Fallback]int) error {
	c, r := generatedCases()[seed], rand.New(rand.NewPCG(uint64(seed), 2))
	p, fresh := newPuppet(t, c.code, tracker, Options{}), newPuppet(t, c.code, tracker, Options{NoRewind: true, Reuse: 2}) // The warm-up, and the dump.
	// Idle instances would fill the pool.
	defer p.idle.closeWhere(func(*idleInstance) bool { return true })
	defer fresh.idle.closeWhere(func(*idleInstance) bool { return true })
	never := c.never
	if isWarm {
		warmUp, _ := c.randomRequest(r, true)
		err := p.WarmUp(WarmUp{Paths: []string{"/"}, Send: func(_ string, serve func(*exchange.Exchange) error) error {
			return p.playThrough(serve, warmUp...)
		}})
		if never == "segments" && says(err, "drops segments") {
			return nil
		}
		if err = cmp.Or(err, fresh.play(warmUp...)); err != nil {
			return fmt.Errorf("the warm-up: %w", err)
		}
		never = ""
	}
	want := fresh.dump()
	if len(want) == 0 {
		return errors.New("a new instance reports nothing")
	}
	for request := range 8 {
		steps, spoils := c.randomRequest(r, false)
		if isFailure := c.actions[steps[len(steps)-1][0]].spoils != ""; isFailure != (p.play(steps...) != nil) {
			return fmt.Errorf("request %d has not ended as it was told to", request)
		} else if never != "" && !isFailure {
			spoils = never
		}
		got := p.fallbacks[len(p.fallbacks)-1]
		if !slices.Equal(p.dump(), want) {
			return fmt.Errorf("the state differs after request %d: %v", request, steps)
		}
		if seen[got]++; got != spoils {
			return fmt.Errorf("request %d ended in the fallback %q, want %q", request, got, spoils)
		}
	}
	return nil
}

func TestARewoundInstanceEqualsANewOne(t *testing.T) {
	t.Parallel()
	for i, tracker := range pages.Trackers() {
		for _, isWarm := range []bool{false, true} {
			seen := map[Fallback]int{}
			for seed := range generatedCases() {
				if err := findDifference(t, seed, tracker, isWarm, seen); err != nil {
					t.Fatalf("seed %d, tracker %d, warm %t: %v", seed, i, isWarm, err)
				}
			}
			want := []Fallback{"", fallbackMemoryGrew, fallbackNoResponse, fallbackStopped, fallbackTableGrew, fallbackTrap}
			if !isWarm {
				want = append(want, "segments", fallbackStart)
			}
			if slices.Sort(want); !slices.Equal(slices.Sorted(maps.Keys(seen)), want) || seen[""] < 3*len(generatedCases()) {
				t.Errorf("tracker %d, warm %t: the requests ended in %v", i, isWarm, seen)
			}
		}
	}
}

// This is not parallel, because it changes how every guest is rewound.
func TestThatPropertyFailsWithoutAnyOneStepOfTheRewind(t *testing.T) {
	all := rewindSteps
	defer func() { rewindSteps = all }()
	for removed := range all {
		rewindSteps = slices.Delete(slices.Clone(all), removed, removed+1)
		differs := false
		for seed := 0; seed < len(generatedCases()) && !differs; seed++ {
			differs = says(findDifference(t, seed, pages.Trackers()[0], false, map[Fallback]int{}), "the state differs")
		}
		if !differs {
			t.Errorf("no guest could tell that step %d was missing", removed)
		}
	}
}

// coreHandler returns a core module that runs code and then answers.
func coreHandler(fields, code string) *artifact.Loaded {
	return load(`(module
		(import "wasi:http/types@0.2.0" "[constructor]fields" (func $fields (result i32)))
		(import "wasi:http/types@0.2.0" "[constructor]outgoing-response" (func $response (param i32) (result i32)))
		(import "wasi:http/types@0.2.0" "[static]response-outparam.set" (func $set (param i32 i32 i32 i32 i64 i32 i32 i32 i32)))
		` + fields + `
		(func (export "wasi:http/incoming-handler@0.2.0#handle") (param i32 i32) ` + code + `
			(call $set (local.get 1) (i32.const 0) (call $response (call $fields))
				(i32.const 0) (i64.const 0) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0))))`)
}

func TestWhatTheCodeRulesOutFromBothSides(t *testing.T) {
	t.Parallel()
	const setElement = `(table.set (i32.const 0) (ref.null func))`
	startFills := func(bytes int) string {
		return fmt.Sprintf(`(memory (export "memory") 300) (func $f (memory.fill (i32.const 0) (i32.const 1) (i32.const %d))) (start $f)`, bytes)
	}
	for name, c := range map[string]struct {
		code    *artifact.Loaded
		compare bool
		want    Fallback
	}{
		"a plain handler":              {code: coreHandler(memory, "")},
		"a script":                     {code: load(script), want: fallbackScript},
		"a struct":                     {code: coreHandler(memory+`(type (struct))`, ""), want: "gc-heap"},
		"a tag":                        {code: coreHandler(memory+`(tag)`, ""), want: "gc-heap"},
		"a number as a reference":      {code: coreHandler(memory, `(drop (ref.i31 (i32.const 1)))`), want: "gc-heap"},
		"an external reference":        {code: coreHandler(memory+`(table 1 externref)`, `(table.set (i32.const 0) (ref.null extern))`), want: "gc-heap"},
		"one that is never written":    {code: coreHandler(memory+`(table 1 externref)`, "")},
		"the largest start":            {code: coreHandler(startFills(16<<20), "")},
		"a larger start":               {code: coreHandler(startFills(16<<20+1), ""), want: fallbackLargeStart},
		"a name of ours":               {code: coreHandler(memory+`(func (export "runner:state:0"))`, ""), want: "code"},
		"the largest written table":    {code: coreHandler(memory+`(table 16384 funcref)`, setElement)},
		"a larger one":                 {code: coreHandler(memory+`(table 16385 funcref)`, setElement), want: fallbackLargeTables},
		"the largest compared memory":  {code: coreHandler(`(memory (export "memory") 256)`, ""), compare: true},
		"a larger one, with no kernel": {code: coreHandler(`(memory (export "memory") 257)`, ""), compare: true, want: fallbackUntracked},
	} {
		var got []Fallback
		options := Options{OnRewind: func(cause Fallback) { got = append(got, cause) }}
		options.MaxMemory = 32 << 20
		g := newTestGuest(t, c.code, options)
		if c.compare {
			g.tracker = func() pages.Tracker { return nil }
		} else if g.tracker() == nil && strings.Contains(name, "start") {
			c.want = fallbackUntracked // Where the system tracks no pages, that limit comes first.
		}
		if _, _ = ask(g, "/"); !slices.Equal(got, []Fallback{c.want}) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestTheHostForgetsARequestToo(t *testing.T) {
	t.Parallel()
	// It traps unless descriptor 1 is open, and then closes that. The seed that it is given goes to address 8.
	g := newTestGuest(t, coreHandler(`(import "wasi_snapshot_preview1" "fd_close" (func $close (param i32) (result i32)))
		(import "wasi:random/insecure-seed@0.2.0" "insecure-seed" (func $seed (param i32)))`+memory,
		`(if (call $close (i32.const 1)) (then unreachable)) (call $seed (i32.const 8))`), Options{})
	s, seeds := &handler{guest: g}, map[string]bool{}
	defer s.close()
	for range 3 {
		wasitest.Must(askThrough("/", func(x *exchange.Exchange) error {
			_, err := s.serve(x, func() {})
			return err
		}))
		if seeds[string(s.core.Memory(0)[8:24])] = true; s.rewind() != "" {
			t.Fatal("it was not rewound")
		}
	}
	if len(seeds) != 3 {
		t.Errorf("three requests got %d seeds", len(seeds))
	}
}
