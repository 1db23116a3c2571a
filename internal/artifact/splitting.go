package artifact

import (
	"context"

	"github.com/runner/runner/internal/component"
)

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
