package wast

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/native/pages"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// A recording has an instance as it started, and every call that the script has made to it since.
type recording struct {
	host     *host
	core     *capi.CoreStore
	state    *capi.State
	memories []*pages.Baseline
	numbers  capi.Numbers
	handles  *abi.Snapshot
	calls    []recordedCall
}

type recordedCall struct {
	line    int
	call    func() (results any, trap error)
	results any
	trapped bool
}

// record starts a recording of an instance that has just started. It returns nil for one that a server would not rewind,
// and for one that asks what the script's other instances have dropped.
func record(h *host, core *capi.CoreStore, loaded *artifact.Loaded) *recording {
	steps, never := guest.StatesOf(loaded, loaded.LinkPlan)
	handles, err := h.store.Snapshot()
	countsDrops := slices.ContainsFunc(h.plan.Imports, func(i component.Import) bool { return strings.Contains(i.Name.Item, "drop") })
	if never != "" || err != nil || countsDrops {
		return nil
	}
	r := &recording{host: h, core: core, state: must(core.OpenState(steps)), handles: handles}
	r.numbers = must(r.state.Numbers())
	for i := range r.state.MemoryCount() {
		r.memories = append(r.memories, must(pages.Capture(pages.Trackers()[0], r.state.Memory(i), 1<<30)))
	}
	return r
}

// replay rewinds the instance, even after a trap, and requires each call to end as it did. It passes over one that has grown.
func (r *recording) replay() error {
	r.host.store.DropAll()
	r.core.ForgetFailure()
	for i, baseline := range r.memories {
		if baseline.Restore(r.state.Memory(i), false) != nil {
			return nil
		}
	}
	if !r.state.SetNumbers(r.numbers) || !r.state.ResetReferences() {
		return nil
	}
	r.host.store = r.host.store.NewStore(r.core, r.host, limits)
	defer r.host.store.DropAll()
	if err := r.host.store.Restore(r.handles); err != nil {
		return err
	}
	for _, first := range r.calls {
		if results, trap := first.call(); first.trapped != (trap != nil) || !reflect.DeepEqual(results, first.results) {
			return fmt.Errorf("line %d: after a rewind it gave %.300s and the trap %s", first.line, fmt.Sprint(results), fmt.Sprint(trap))
		}
	}
	return nil
}
