package artifact

import (
	"context"

	"github.com/runner/runner/internal/component"
)

type partingKey struct{}

// WithParting returns a context under which an aot.Loader parts other modules than the large
// ones. It is for the conformance scripts, which load without a cache.
func WithParting(ctx context.Context, parting component.Parting) context.Context {
	return context.WithValue(ctx, partingKey{}, parting)
}

// PartingOf returns what WithParting has set, or else [component.PartLarge].
func PartingOf(ctx context.Context) component.Parting {
	parting, _ := ctx.Value(partingKey{}).(component.Parting)
	return parting
}
