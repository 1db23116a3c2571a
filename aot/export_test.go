package aot

import (
	"context"
	"time"

	"github.com/runner/runner/internal/wasm/component"
)

var recentUnvalidated recentJobs

// PrecompileUnvalidated is PrecompileModule for a binary component, as it would be if the
// validator accepted everything. Core modules are still validated as they are compiled.
func (e *Engine) PrecompileUnvalidated(binary []byte) ([]byte, error) {
	decoded, err := component.Decode(binary)
	if err != nil {
		return nil, err
	}
	flat, err := decoded.Flatten(component.SplitNone)
	if err != nil {
		return nil, err
	}
	b := builder{ctx: context.Background(), splitting: component.SplitNone, target: e.target, recent: &recentUnvalidated, spent: func(time.Duration) {}}
	return b.buildFlat(flat, describeSource(binary, e.target), false)
}
