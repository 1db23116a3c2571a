package cli

import (
	"cmp"
	"log/slog"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/capi"
)

// version is set by scripts/release.sh. Otherwise Go's own record is used.
var version string

func versionCommand() *cli.Command {
	return &cli.Command{
		Name: "version", Usage: "print the versions of runner, wasmtime and the cache format, and the CPU level",
		Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			build := describeBuild()
			(&reader{Context: c}).result(build, "runner %s, wasmtime %s, cache format %s, cpu %s, %s engine",
				build["version"], build["wasmtime"], build["cacheFormat"], build["cpu"], build["engine"])
			return nil
		},
	}
}

func describeBuild() map[string]string {
	own, engine := version, "bundled"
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
