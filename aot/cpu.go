package aot

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/klauspost/cpuid/v2"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/native/capi"
)

const nativeCPU = "native"

// An architecture is named as in GOARCH.
type architecture string

const thisArchitecture = architecture(runtime.GOARCH)

func parseArchitecture(name string) (architecture, error) {
	aliases := map[string]architecture{"amd64": "amd64", "x86_64": "amd64", "x86-64": "amd64", "arm64": "arm64", "aarch64": "arm64"}
	arch, known := aliases[strings.TrimPrefix(strings.ToLower(cmp.Or(name, runtime.GOARCH)), "linux/")]
	switch {
	case !known:
		return "", fmt.Errorf("unknown architecture %q; choose amd64 or arm64", name)
	case arch != thisArchitecture && !capi.Linked().Patched:
		return "", fmt.Errorf("compiling for %s needs the patched engine; use a release, or build with scripts/build-engine.sh", arch)
	}
	return arch, nil
}

// triple returns the target triple. Code for another architecture is always compiled for Linux.
func (a architecture) triple() string {
	machine := map[architecture]string{"amd64": "x86_64", "arm64": "aarch64"}[a]
	if runtime.GOOS == "darwin" && a == thisArchitecture {
		return machine + "-apple-darwin"
	}
	return machine + "-unknown-linux-gnu"
}

// portableLevels lists the CPU levels, lowest first. The last is the one whose
// entries have no variant in their name.
func (a architecture) portableLevels() []string {
	if a == "amd64" {
		return []string{"x86-64", "x86-64-v2", "x86-64-v3"}
	}
	return []string{"aarch64"}
}

// usableLevels returns the levels that can be compiled for here. On this machine's own architecture, those are only
// the levels that its CPU has.
func (a architecture) usableLevels() []string {
	levels := a.portableLevels()
	if a != thisArchitecture {
		return levels
	}
	return levels[:min(len(levels), max(cpuid.CPU.X64Level(), 1))]
}

func (a architecture) defaultLevel() string {
	levels := a.usableLevels()
	return levels[len(levels)-1]
}

// DefaultCPU returns x86-64-v3, or the best level below it that this CPU has.
func DefaultCPU() string { return thisArchitecture.defaultLevel() }

// nativeName returns "native-" and a hash of this CPU's features. It keeps apart the artifacts that different CPUs
// compile for themselves.
func nativeName() string {
	features := strings.Join(cpuid.CPU.FeatureSet(), " ")
	return nativeCPU + "-" + cache.Sum([]byte(features)).Short()[:8]
}

func (a architecture) checkCPU(level string) error {
	usable := slices.Clone(a.usableLevels())
	if a == thisArchitecture {
		usable = append(usable, nativeCPU)
	}
	choices := strings.Join(usable, ", ")
	switch {
	case slices.Contains(usable, level):
		return nil
	case slices.Contains(a.portableLevels(), level):
		return fmt.Errorf("this CPU lacks %s, and runner checks what it compiles by loading it; choose from %s", level, choices)
	}
	for _, family := range []string{"x86", "amd64", "aarch64", "arm", "riscv", "s390"} {
		if strings.HasPrefix(level, family) && !strings.HasPrefix(usable[0], family) {
			return fmt.Errorf("%q is no level of %s: run the build on that architecture, give precompile %s, or choose from %s",
				level, a, mention.Setting("arch"), choices)
		}
	}
	return fmt.Errorf("unknown CPU level %q for %s; choose from %s", level, a, choices)
}
