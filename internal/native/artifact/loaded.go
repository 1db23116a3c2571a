package artifact

import (
	"context"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
)

// Loaded is an artifact that is ready to run.
type Loaded struct {
	Manifest
	// Engine is nil if the code is for another architecture.
	Engine *capi.Engine
	// MaxStack is that of the engine, even if the code is for another architecture.
	MaxStack int64
	// A core module has Core, and a component has LinkPlan and Program.
	Core     *capi.Module
	LinkPlan *component.Plan
	Program  *capi.Program
	// UsualKey is its key in a cache that no other release shares. In one that does, an entry may have another name.
	UsualKey cache.Key
	// PartsUsed says where its parts came from.
	PartsUsed []PartUse
}

// A PartUse is a part as one load found it.
type PartUse struct {
	// Key is where this cache has it, and UsualKey is as for [Loaded].
	Key, UsualKey cache.Key
	Size          int64
	Compiled      bool
}

// A Holder is embedded in aot.Module, to carry its [Loaded] code where only [Of] can reach it.
type Holder struct{ loaded *Loaded }

// Hold returns a holder of loaded.
func Hold(loaded *Loaded) Holder { return Holder{loaded} }

func (h Holder) held() *Loaded { return h.loaded }

// Of returns what an open *aot.Module holds.
func Of(module interface{ held() *Loaded }) *Loaded { return module.held() }

type splittingKey struct{}

// WithSplitting returns a context under which an aot.Loader splits the modules that splitting selects, instead of
// the large ones. It is for the conformance scripts, which load without a cache.
func WithSplitting(ctx context.Context, splitting component.Splitting) context.Context {
	return context.WithValue(ctx, splittingKey{}, splitting)
}

// SplittingOf returns what WithSplitting has set, or else [component.SplitLarge].
func SplittingOf(ctx context.Context) component.Splitting {
	splitting, _ := ctx.Value(splittingKey{}).(component.Splitting)
	return splitting
}
