package cli

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"math"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/ship/remote"
)

var errNoCacheDir = errors.New("there is no default cache folder without HOME or XDG_CACHE_HOME; pass --cache-dir")

// loadingSettings are those of the commands that get code by any means.
func loadingSettings() app.Group {
	return slices.Concat(app.CacheSettings, app.CompilerSettings, app.RemoteSettings)
}

func (r *run) cacheDir() (string, error) {
	if dir := app.CacheDir.In(r.settings); dir != "" {
		return filepath.Abs(dir)
	}
	// These are the rules of os.UserCacheDir, which cannot be given an environment.
	home, base := r.env.Get("HOME"), r.env.Get("XDG_CACHE_HOME")
	switch {
	case runtime.GOOS == "darwin" && home != "":
		base = filepath.Join(home, "Library", "Caches")
	case base == "" && home != "":
		base = filepath.Join(home, ".cache")
	case !filepath.IsAbs(base):
		return "", errNoCacheDir
	}
	return filepath.Join(base, "runner", "aot"), nil
}

func (r *run) cacheLimits() cache.Limits {
	return cache.Limits{MaxBytes: app.CacheMaxSize.In(r.settings), MaxEntries: app.CacheMaxEntries.In(r.settings)}
}

// requiresCached passes over the key in runner.toml under --watch, so that one file serves development and production.
func (r *run) requiresCached() bool {
	last, _ := r.settings.Last(app.RequireCached.Row)
	return app.RequireCached.In(r.settings) && (last.Origin.Source != setting.FromFile || !app.Watch.In(r.settings))
}

func (r *run) bypassesCache() bool { return app.NoCache.In(r.settings) || app.Watch.In(r.settings) }

func (r *run) openCache(options ...cache.Option) (*cache.Disk, error) {
	dir, err := r.cacheDir()
	if err != nil {
		return nil, err
	}
	if r.requiresCached() {
		options = append(options, cache.ReadOnly())
	}
	if app.CacheTrustGroup.In(r.settings) {
		options = append(options, cache.TrustGroup())
	}
	return cache.Open(dir, append(options, cache.WithCurrent(aot.IsCurrent))...)
}

// newEngine completes a configuration from the settings.
func (r *run) newEngine(config aot.Config) (*aot.Engine, error) {
	config.Arch, config.CompileTimeout = cmp.Or(config.Arch, targetArch.In(r.settings)), app.CompileTimeout.In(r.settings)
	config.MaxStack, config.PerfMap = app.MaxStack.In(r.settings), app.Profile.In(r.settings) != ""
	config.DebugInfo = app.DebugInfo.In(r.settings) || app.Watch.In(r.settings) && !r.settings.Has(app.DebugInfo.Row)
	if config.PerfMap {
		if err := capi.CheckPerfMap(); err != nil {
			return nil, r.settings.Refuse(app.Profile.Row, err)
		}
	}
	if config.Arch != "" {
		if _, err := aot.NewEngine(aot.Config{Arch: config.Arch}); err != nil {
			return nil, r.settings.Refuse(targetArch.Row, err)
		}
	}
	engine, err := aot.NewEngine(config)
	return engine, r.settings.Refuse(app.CPU.Row, err)
}

// singleCPU returns the level of a command that runs code. A runner.toml that lists several is meant for a build, and the
// command then takes the best of them that the machine has, as it does by default.
func (r *run) singleCPU() (string, error) {
	switch levels := r.settings.Effective(app.CPU.Row); {
	case len(levels) <= 1:
		return app.CPU.In(r.settings), nil
	case levels[0].Origin.Source == setting.FromFile:
		return "", nil
	}
	return "", r.settings.Refuse(app.CPU.Row, errors.New("only precompile, image and push take more than one level"))
}

func (r *run) maxSourceSize() int64 { return cmp.Or(app.MaxSourceSize.In(r.settings), math.MaxInt64/2) }

func (r *run) remoteClient(timeout setting.Of[time.Duration]) *remote.Client {
	return &remote.Client{
		PlainHTTP: app.PlainHTTP.In(r.settings), Offline: app.Offline.In(r.settings), Timeout: timeout.In(r.settings), MaxSize: r.maxSourceSize(), Log: r.log,
	}
}

// sourceStore returns the folder in the cache that has the downloaded modules.
func (r *run) sourceStore() (remote.Sources, error) {
	dir, err := r.cacheDir()
	return remote.Sources{
		Dir: filepath.Join(dir, cache.Format, "sources"), Client: r.remoteClient(app.FetchTimeout), GroupWritable: app.CacheTrustGroup.In(r.settings),
	}, err
}

func (r *run) loaderOptions() (aot.LoaderOptions, error) {
	options := aot.LoaderOptions{RequireCached: r.requiresCached(), MaxSourceSize: r.maxSourceSize(), Logger: r.log}
	reference, keyFiles := app.RemoteCache.In(r.settings), app.Trust.All(r.settings)
	if reference == "" {
		return options, nil
	}
	if len(keyFiles) == 0 {
		return options, usagef("%s needs %s: a remote artifact is native code", mention.Setting(app.RemoteCache.Name), mention.SettingWith(app.Trust.Name, "KEY"))
	}
	var trusted []ed25519.PublicKey
	for _, file := range keyFiles {
		keys, err := remote.ReadPublicKeys(file)
		if err != nil {
			return options, err
		}
		trusted = append(trusted, keys...)
	}
	artifacts, err := r.remoteClient(app.RemoteTimeout).Artifacts(reference, trusted)
	if err == nil && !app.Offline.In(r.settings) && !app.Watch.In(r.settings) {
		options.Remote = artifacts.Get
	}
	return options, r.settings.Refuse(app.RemoteCache.Row, err)
}

// newLoader makes the loader of a command that runs code, for which the cache is only an accelerator. The cache that it
// returns is nil if there is none.
func (r *run) newLoader(config aot.Config) (_ *aot.Loader, _ *cache.Disk, err error) {
	if config.CPU, err = r.singleCPU(); err != nil {
		return nil, nil, err
	}
	engine, err := r.newEngine(config)
	if err != nil {
		return nil, nil, err
	}
	options, err := r.loaderOptions()
	switch {
	case err != nil:
		return nil, nil, err
	case r.bypassesCache() && options.RequireCached:
		return nil, nil, usagef("%s cannot be combined with %s or %s",
			mention.Setting(app.RequireCached.Name), mention.Setting(app.NoCache.Name), mention.Setting(app.Watch.Name))
	case r.bypassesCache():
		return aot.NewLoader(engine, nil, options), nil, nil
	}
	disk, err := r.openCache(cache.WithLimits(r.cacheLimits()), cache.WithLogger(r.log))
	if err != nil && options.RequireCached {
		return nil, nil, err
	}
	if err != nil {
		r.log.Warn("the cache cannot be used; going on without it", "cause", err)
		return aot.NewLoader(engine, nil, options), nil, nil
	}
	return aot.NewLoader(engine, disk, options), disk, nil
}
