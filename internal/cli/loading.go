package cli

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/remote"
)

var errNoCacheDir = errors.New("there is no default cache folder without HOME or XDG_CACHE_HOME; pass --cache-dir")

func cacheDirFlags() []cli.Flag {
	return []cli.Flag{
		valued("cache-dir", "", "root `DIR` of the cache (default: runner/aot in the user's cache folder)"),
		onOff("cache-trust-group", "accept a cache that its group can write"),
	}
}

func cacheFlags() []cli.Flag {
	return append(cacheDirFlags(),
		valued("cache-max-size", "1GiB", "evict beyond this `SIZE`; 0 for no limit"),
		valued("cache-max-entries", "10000", "evict beyond `N` entries; 0 for no limit"),
	)
}

func maxSourceFlag() cli.Flag {
	return valued("max-source-size", "1GiB", "refuse a module larger than `SIZE`")
}

func compilerFlags() []cli.Flag {
	return []cli.Flag{
		repeated("cpu", "CPU `LEVEL`: x86-64-v3, x86-64-v2, x86-64 or native; precompile and push take several"),
		valued("compile-timeout", "10m", "give up on compiling a core module after `TIME`; 0 for no limit"),
		onOff("debug-info", "show files and lines in the backtraces of guests that have DWARF (default: on under --watch)"),
		onOff("no-wrap", "does nothing"),
		maxSourceFlag(),
	}
}

func profileFlag() cli.Flag {
	return valued("profile", "", "name guests' functions for a profiler; `FORMAT` is perfmap, for perf")
}

func (r *reader) perfMap() bool {
	switch format := r.text("profile"); format {
	case "":
		return false
	case "perfmap":
		r.check("profile", capi.CheckPerfMap())
	default:
		r.check("profile", fmt.Errorf("%q is not perfmap", format))
	}
	return true
}

func archFlag() cli.Flag {
	return valued("arch", "", "compile for Linux on `ARCH`: amd64 or arm64 (default: this machine)")
}

// loadingFlags are those of the commands that get code by any means.
func loadingFlags() []cli.Flag {
	return slices.Concat(cacheFlags(), compilerFlags(), networkFlags(), []cli.Flag{
		onOff("require-cached", "fail on a cache miss instead of compiling, and never write"),
		valued("remote-cache", "", "ask the repository `oci://HOST/NAME` for signed artifacts before compiling"),
		repeated("trust", "accept remote artifacts signed by the public key in `FILE`"),
		valued("remote-timeout", "10s", "compile locally if a remote artifact takes longer than `TIME`"),
	})
}

func noCacheFlag() cli.Flag { return onOff("no-cache", "neither read nor write the cache") }

func (r *reader) cacheDir() (string, error) {
	if dir := r.text("cache-dir"); dir != "" {
		return filepath.Abs(dir)
	}
	base, err := os.UserCacheDir()
	if err != nil {
		return "", errNoCacheDir
	}
	return filepath.Join(base, "runner", "aot"), nil
}

func (r *reader) cacheLimits() cache.Limits {
	return cache.Limits{MaxBytes: r.size("cache-max-size"), MaxEntries: r.count("cache-max-entries", 0)}
}

func (r *reader) openCache(options ...cache.Option) (*cache.Disk, error) {
	dir, err := r.cacheDir()
	if r.err != nil {
		return nil, r.err
	}
	if err != nil {
		return nil, err
	}
	if r.Bool("require-cached") {
		options = append(options, cache.ReadOnly())
	}
	if r.Bool("cache-trust-group") {
		options = append(options, cache.TrustGroup())
	}
	return cache.Open(dir, append(options, cache.WithCurrent(aot.IsCurrent))...)
}

func (r *reader) bypassesCache() bool { return r.Bool("no-cache") || r.Bool("watch") }

func (r *reader) newEngine(config aot.Config) *aot.Engine {
	config.Arch, config.CompileTimeout = r.text("arch"), r.duration("compile-timeout")
	config.DebugInfo = r.Bool("debug-info") || r.Bool("watch") && !r.IsSet("debug-info")
	config.PerfMap = r.perfMap()
	if config.Arch != "" {
		_, err := aot.NewEngine(aot.Config{Arch: config.Arch})
		r.check("arch", err)
	}
	engine, err := aot.NewEngine(config)
	r.check("cpu", err)
	return engine
}

func (r *reader) singleCPU() string {
	levels := append(r.list("cpu"), "")
	if len(levels) > 2 {
		r.check("cpu", errors.New("only precompile and push take more than one level"))
	}
	return levels[0]
}

func (r *reader) maxSourceSize() int64 {
	if size := r.size("max-source-size"); size > 0 {
		return size
	}
	return 1 << 62
}

func (r *reader) loaderOptions(log *slog.Logger) (aot.LoaderOptions, error) {
	options := aot.LoaderOptions{RequireCached: r.Bool("require-cached"), MaxSourceSize: r.maxSourceSize(), Logger: log}
	reference, keyFiles := r.text("remote-cache"), r.list("trust")
	if reference == "" {
		return options, r.err
	}
	if len(keyFiles) == 0 {
		return options, usagef("--remote-cache needs --trust KEY: a remote artifact is native code")
	}
	var trusted []ed25519.PublicKey
	for _, file := range keyFiles {
		keys, err := remote.ReadPublicKeys(r.keyFile("trust", file))
		if err != nil {
			return options, cmp.Or(r.err, err)
		}
		trusted = append(trusted, keys...)
	}
	artifacts, err := r.remoteClient("remote-timeout").Artifacts(reference, trusted)
	if r.check("remote-cache", err); !r.Bool("offline") && !r.Bool("watch") {
		options.Remote = artifacts.Get
	}
	return options, r.err
}

// newLoader makes the loader of serve and run, for which the cache is only an
// accelerator. The cache that it returns is nil if there is none.
func (r *reader) newLoader(log *slog.Logger, config aot.Config) (*aot.Loader, *cache.Disk, error) {
	config.CPU = r.singleCPU()
	engine, limits := r.newEngine(config), r.cacheLimits()
	options, err := r.loaderOptions(log)
	switch {
	case err != nil:
		return nil, nil, err
	case r.bypassesCache() && options.RequireCached:
		return nil, nil, usagef("--require-cached cannot be combined with --no-cache or --watch")
	case r.bypassesCache():
		return aot.NewLoader(engine, nil, options), nil, nil
	}
	disk, err := r.openCache(cache.WithLimits(limits), cache.WithLogger(log))
	if err != nil && options.RequireCached {
		return nil, nil, err
	}
	if err != nil {
		log.Warn("the cache cannot be used; going on without it", "cause", err)
		return aot.NewLoader(engine, nil, options), nil, nil
	}
	return aot.NewLoader(engine, disk, options), disk, nil
}
