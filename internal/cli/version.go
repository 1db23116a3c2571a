package cli

import (
	"cmp"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
)

// version is set by scripts/release.sh. Otherwise Go's own record is used.
var version string

func versionCommand() *cli.Command {
	return &cli.Command{
		Name: "version", Usage: "print the versions of runner, wasmtime and the cache format, and the CPU level",
		Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			own := version
			if info, ok := debug.ReadBuildInfo(); ok {
				own = cmp.Or(own, info.Main.Version)
			}
			(&reader{Context: c}).result(
				map[string]string{"version": own, "wasmtime": aot.WasmtimeVersion(), "cacheFormat": cache.Format, "cpu": aot.DefaultCPU()},
				"runner %s, wasmtime %s, cache format %s, cpu %s", own, aot.WasmtimeVersion(), cache.Format, aot.DefaultCPU())
			return nil
		},
	}
}
