package wasi

import (
	"slices"

	"github.com/runner/runner/internal/wasm/abi"
)

// A Snapshot is what a host keeps for its instance beyond any one request, other than handles. It never changes.
//
// It leaves out the state that services keep with [ForInstance]. That is only ever what a guest has been permitted, such as
// the names that it has looked up, so a guest that starts from a snapshot must earn it again.
type Snapshot struct {
	seed    Seed
	hasSeed bool
}

// Snapshot returns the host's state.
func (h *Host) Snapshot() Snapshot { return h.kept }

// Restore gives a new host the state of a snapshot.
func (h *Host) Restore(snapshot Snapshot) { h.kept = snapshot }

// HasBeenCalled reports whether the guest has called any of the host's functions.
func (h *Host) HasBeenCalled() bool { return h.hasBeenCalled }

// HasGivenRandomBytes reports whether the guest has drawn any, of whatever quality.
func (h *Host) HasGivenRandomBytes() bool { return h.hasGivenRandomBytes }

// Restorer implements [abi.Restorable] for a granted folder, which is opened anew.
func (d *Descriptor) Restorer() func(abi.Environment) abi.Resource {
	grant := d.grant
	if grant == nil {
		return nil
	}
	return func(host abi.Environment) abi.Resource { return host.(*Host).preopen(grant) }
}

// Restorer implements [abi.Restorable].
func (f *Fields) Restorer() func(abi.Environment) abi.Resource {
	entries, mutable := slices.Clone(f.entries), f.mutable
	return func(host abi.Environment) abi.Resource {
		restored := NewFields(host.(*Host))
		restored.entries, restored.mutable = slices.Clone(entries), mutable
		restored.charge.Set(restored.size())
		return restored
	}
}

// Restorer implements [abi.Restorable].
func (o *RequestOptions) Restorer() func(abi.Environment) abi.Resource {
	saved := *o
	return func(abi.Environment) abi.Resource { return new(saved) }
}
