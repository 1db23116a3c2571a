package guest

import (
	"errors"
	"fmt"
	"slices"

	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/native/pages"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// maxCopiedBytes bounds what every rewind of a guest copies or compares, whatever its request has written. That is what its
// start has written, or without a tracker all of its memories. Past this a new instance is cheaper.
const maxCopiedBytes = 16 << 20

// A snapshot is the state from which every request to a guest begins. It is taken when an instance has started, or after its
// warm-up. It never changes, and all instances share it.
//
// It leaves out the functions in globals and tables. Each instance keeps those as they were at its own start.
type snapshot struct {
	memories []*pages.Baseline
	// images is set only after a warm-up. A new instance has the other kind of snapshot by itself.
	images      []*pages.Image
	numbers     capi.Numbers
	handles     *abi.Snapshot
	host        wasi.Snapshot
	descriptors p1.Snapshot // of a core module
}

// takeSnapshot saves all but the memories.
func (s *handler) takeSnapshot(state *capi.State) (*snapshot, error) {
	taken := &snapshot{host: s.Snapshot()}
	var numbersErr, handlesErr, descriptorsErr error
	taken.numbers, numbersErr = state.Numbers()
	taken.handles, handlesErr = s.Store.Snapshot()
	if s.script != nil {
		taken.descriptors, descriptorsErr = s.script.Snapshot()
	}
	return taken, errors.Join(numbersErr, handlesErr, descriptorsErr)
}

func (taken *snapshot) captureMemories(state *capi.State, tracker pages.Tracker) error {
	allowance := maxCopiedBytes
	for i := range state.MemoryCount() {
		baseline, err := pages.Capture(tracker, state.Memory(i), allowance)
		if err != nil {
			return err
		}
		allowance -= baseline.FixedCost()
		taken.memories = append(taken.memories, baseline)
	}
	return nil
}

func (taken *snapshot) captureImages(state *capi.State, tracker pages.Tracker) {
	for i := range state.MemoryCount() {
		image := pages.NewImage(tracker, state.Memory(i))
		taken.images, taken.memories = append(taken.images, image), append(taken.memories, image.Baseline)
	}
}

// restoreHostSide gives the instance's new host the handles and the descriptors of its origin.
func (s *handler) restoreHostSide() error {
	g := s.guest
	s.Restore(s.origin.host)
	if !g.Component {
		s.script = s.origin.descriptors.NewReactor(s.Host)
	}
	s.newStore(g.checked, g.options.Capacity.stacks())
	return s.Store.Restore(s.origin.handles)
}

// startFromWarmSnapshot makes the core instances, and replaces all of their state with that of the origin.
func (s *handler) startFromWarmSnapshot() (err error) {
	g := s.guest
	// What start functions do is about to be overwritten, unless they put functions in tables or globals.
	start := capi.SkipStartFunctions
	if slices.ContainsFunc(g.states, func(step component.State) bool { return len(step.References)+len(step.Tables) > 0 }) {
		start = capi.RunStartFunctions
	}
	if err := s.instantiate(g.checked, g.options.Capacity.stacks(), start); err != nil {
		return err
	}
	s.Store.DropAll()
	if s.state, err = s.core.OpenState(g.states); err == nil {
		err = s.installImages()
	}
	if err == nil && !s.state.SetNumbers(s.origin.numbers) {
		err = errors.New("its globals do not fit")
	}
	if err != nil {
		return fmt.Errorf("the guest cannot start from its warm snapshot: %w", err)
	}
	return s.restoreHostSide()
}

func (s *handler) installImages() error {
	for i, image := range s.origin.images {
		if err := s.state.GrowMemory(i, image.Size()); err != nil {
			return err
		}
		uninstall, err := image.Install(s.state.Memory(i))
		if s.uninstalls = append(s.uninstalls, uninstall); err != nil {
			return err
		}
	}
	return nil
}
