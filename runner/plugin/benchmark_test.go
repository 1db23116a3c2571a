package plugin_test

import (
	"testing"

	"github.com/runner/runner/runner/plugin"
)

// BenchmarkCall is for profiling. scripts/benchmark.sh compares calls with those of the peers.
func BenchmarkCall(b *testing.B) {
	p := get(plugin.Load(b.Context(), loader, guest, plugin.Config{StubImports: true}))
	defer p.Close()
	for name, to := range map[string]binder{"instance": get(p.NewInstance(b.Context())), "fresh": p} {
		add := bind[func(ctx, uint32, uint32) (uint32, error)](to, "add")
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				get(add(b.Context(), 1, 2))
			}
		})
	}
}
