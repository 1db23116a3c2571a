package cli

import (
	"cmp"
	"log/slog"
	"runtime/debug"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/native/capi"
)

// version is set by scripts/release.sh, as runner-release{v1.2.3}. In that form it can be found in the file of a program for
// another architecture, which cannot be run to ask it. Without it, Go's own record is used.
var version string

func versionCommand() command {
	return command{
		name: "version", summary: "print the versions of runner, wasmtime and the cache format, and the CPU level",
		settings: app.Group{jsonOutput.Row}, ignoresExtra: true,
		action: withSettings(func(r *run) error {
			build := describeBuild()
			r.result(build, "runner %s, wasmtime %s, cache format %s, cpu %s, %s engine",
				build["version"], build["wasmtime"], build["cacheFormat"], build["cpu"], build["engine"])
			return nil
		}),
	}
}

func describeBuild() map[string]string {
	_, own, _ := strings.Cut(strings.TrimSuffix(version, "}"), "{")
	engine := "bundled"
	if info, ok := debug.ReadBuildInfo(); ok {
		own = cmp.Or(own, info.Main.Version)
	}
	if capi.Linked().Patched {
		engine = "patched"
	}
	return map[string]string{"version": own, "wasmtime": aot.WasmtimeVersion(), "engine": engine, "cacheFormat": cache.Format, "cpu": aot.DefaultCPU()}
}

func warnOfBundledEngine(log *slog.Logger) {
	if !capi.Linked().Patched {
		log.Warn("the bundled wasmtime " + aot.WasmtimeVersion() + " lacks security fixes; for guests that you do not trust, " +
			"use a release archive or build with scripts/build-engine.sh")
	}
}
