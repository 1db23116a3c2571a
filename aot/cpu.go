package aot

import (
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/klauspost/cpuid/v2"

	"github.com/runner/runner/cache"
)

const nativeCPU = "native"

// portableLevels lists this architecture's CPU levels, lowest first. The last
// is the one whose entries have no variant in their name.
func portableLevels() []string {
	if runtime.GOARCH == "amd64" {
		return []string{"x86-64", "x86-64-v2", "x86-64-v3"}
	}
	return []string{"aarch64"}
}

// hostLevels lists the portable levels that this CPU can run, lowest first.
func hostLevels() []string {
	levels := portableLevels()
	return levels[:min(len(levels), max(cpuid.CPU.X64Level(), 1))]
}

// DefaultCPU returns x86-64-v3, or the best level below it that this CPU has.
func DefaultCPU() string {
	levels := hostLevels()
	return levels[len(levels)-1]
}

// nativeName tells apart the artifacts that different CPUs make for themselves.
func nativeName() string {
	features := strings.Join(cpuid.CPU.FeatureSet(), " ")
	return nativeCPU + "-" + cache.Sum([]byte(features)).Short()[:8]
}

func checkCPU(level string) error {
	if level == nativeCPU || slices.Contains(hostLevels(), level) {
		return nil
	}
	choices := strings.Join(append(slices.Clone(hostLevels()), nativeCPU), ", ")
	if slices.Contains(portableLevels(), level) {
		return fmt.Errorf("this CPU lacks %s, and wasmtime compiles only what it can run; choose from %s", level, choices)
	}
	for _, architecture := range []string{"x86", "amd64", "aarch64", "arm", "riscv", "s390"} {
		if strings.HasPrefix(level, architecture) && !strings.HasPrefix(portableLevels()[0], architecture) {
			return fmt.Errorf("cannot compile for %q on %s: run the build on that architecture, or choose from %s",
				level, portableLevels()[0], choices)
		}
	}
	return fmt.Errorf("unknown CPU level %q; choose from %s", level, choices)
}
