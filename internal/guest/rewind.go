package guest

import (
	"errors"

	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/native/pages"
	"github.com/runner/runner/internal/wasm/component"
)

// trimInterval is after how many rewinds an instance gives back the pages that it keeps resident. Until then each rewind
// copies all that any request has written. The first one trims too, since the pool may have kept pages for an earlier guest.
const trimInterval = 1024

// A Fallback is why an instance was freed after its request, and not rewound. docs/instances.md explains each to users.
// A [component.Obstacle] is one too.
type Fallback string

// These come from what one request has done.
const (
	fallbackTrap       Fallback = "trap"
	fallbackStopped    Fallback = "stopped"
	fallbackNoResponse Fallback = "no-response"
	fallbackMemoryGrew Fallback = "memory-grew"
	fallbackTableGrew  Fallback = "table-grew"
	fallbackNoRoom     Fallback = "no-room"
	fallbackSystem     Fallback = "system"
)

// These hold for every instance of a guest.
const (
	fallbackScript      Fallback = "script"
	fallbackStart       Fallback = "start"
	fallbackLargeStart  Fallback = "large-start"
	fallbackLargeTables Fallback = "large-tables"
	fallbackUntracked   Fallback = "no-page-scan"
)

// StatesOf returns the state of each step of a guest's plan, or why its code shows that it cannot be rewound.
func StatesOf(loaded *artifact.Loaded, plan *component.Plan) (steps []component.State, never Fallback) {
	switch {
	case plan == nil:
		return nil, fallbackScript
	case loaded.Needs.Heaps > 0:
		return nil, Fallback(component.UsesHeap)
	}
	steps = make([]component.State, len(plan.Steps))
	for i, step := range plan.Steps {
		if step.Module != component.None { // Making the program has checked the index.
			steps[i] = loaded.Modules[step.Module].State
		}
		if steps[i].Obstacle != "" {
			return nil, Fallback(steps[i].Obstacle)
		}
	}
	return steps, ""
}

// prepareToRewind is called when an instance has just started. Unless its start has called the host, that has run alike in
// every instance of the guest. So the first takes the snapshot for all.
func (s *handler) prepareToRewind() {
	g := s.guest
	if g.neverRewound.Load() != nil {
		return
	}
	never := fallbackStart
	if !s.HasBeenCalled() {
		never = s.findOrigin()
	}
	if never != "" {
		g.neverRewound.Store(&never)
	}
}

func (s *handler) findOrigin() (never Fallback) {
	g := s.guest
	state, err := s.core.OpenState(g.states)
	if errors.Is(err, capi.ErrLargeTables) {
		return fallbackLargeTables
	} else if err != nil {
		return Fallback(component.UnknownState)
	}
	origin := g.atStart.Load()
	if origin == nil {
		if origin, err = s.takeSnapshot(state); err != nil {
			return fallbackStart
		}
		if err = origin.captureMemories(state, g.tracker()); errors.Is(err, pages.ErrUntracked) {
			return fallbackUntracked
		} else if errors.Is(err, pages.ErrTooMuchWritten) {
			return fallbackLargeStart
		} else if err != nil {
			return fallbackSystem
		}
		g.atStart.Store(origin)
	}
	s.origin, s.state = origin, state
	return ""
}

// rewindSteps put an instance back as its origin has it. The host's side goes first, since ending a task that waits in
// mid-call runs the guest's frames to their end. It is made anew when the next request is there.
var rewindSteps = []func(*handler) Fallback{
	(*handler).rewindHostSide, (*handler).rewindMemories, (*handler).rewindGlobals, (*handler).rewindReferences,
}

// rewind returns why the instance is not now as good as new, if it is not. It must be closed then.
func (s *handler) rewind() Fallback {
	if s.origin == nil {
		return *s.guest.neverRewound.Load()
	}
	for _, step := range rewindSteps {
		if fallback := step(s); fallback != "" {
			return fallback
		}
	}
	s.served = 0
	s.rewinds++
	return ""
}

func (s *handler) rewindHostSide() Fallback {
	s.dropHost()
	s.core.ForgetFailure()
	return ""
}

func (s *handler) rewindMemories() Fallback {
	for i, baseline := range s.origin.memories {
		if err := baseline.Restore(s.state.Memory(i), s.rewinds%trimInterval == 0); errors.Is(err, pages.ErrResized) {
			return fallbackMemoryGrew
		} else if err != nil {
			return fallbackSystem
		}
	}
	return ""
}

func (s *handler) rewindGlobals() Fallback {
	if !s.state.SetNumbers(s.origin.numbers) {
		return fallbackSystem
	}
	return ""
}

func (s *handler) rewindReferences() Fallback {
	if !s.state.ResetReferences() {
		return fallbackTableGrew
	}
	return ""
}
