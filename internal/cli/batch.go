package cli

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/ship/image"
)

// maxOpenModules bounds open files. Package aot bounds cores and memory.
const maxOpenModules = 64

type precompileJSON struct {
	Name         string  `json:"name"`
	Path         string  `json:"path"`
	Hash         string  `json:"hash"`
	Artifact     string  `json:"artifact"`
	Status       string  `json:"status"`
	CPU          string  `json:"cpu"`
	Milliseconds float64 `json:"milliseconds"`
	Parts        int     `json:"parts"`
	ReusedParts  int     `json:"reusedParts"`
	ReusedBytes  int64   `json:"reusedBytes"`
	Reference    string  `json:"reference,omitempty"`
	Error        string  `json:"error,omitempty"`
}

// A batch puts every module in the cache at every CPU level that was asked for.
type batch struct {
	*run
	app     *app.App
	options aot.LoaderOptions
	label   string
	// isForServer says that every module must be one that serve can use.
	isForServer bool
	// then, if set, is called with each module that is usable, while its code is open. It may add to the result.
	then func(m *app.Module, engine *aot.Engine, code *aot.Module, result *precompileJSON) error

	disk *cache.Disk
}

// newEngines returns an engine for each CPU level. Without any it names the default level, so that only an entry for that very
// level counts as cached. An empty arch is the one in the settings.
func (r *run) newEngines(arch string, levels []string) (engines []*aot.Engine, _ error) {
	if levels = slices.Compact(slices.Sorted(slices.Values(levels))); len(levels) == 0 {
		engine, err := r.newEngine(aot.Config{Arch: arch})
		if err != nil {
			return nil, err
		}
		levels = []string{engine.CPU()}
	}
	for _, level := range levels {
		engine, err := r.newEngine(aot.Config{Arch: arch, CPU: level, Instances: -1})
		if err != nil {
			return nil, err
		}
		engines = append(engines, engine)
	}
	return engines, nil
}

func architectureOfEngine(engine *aot.Engine) string {
	if engine.CPU() == "native" {
		return runtime.GOARCH
	}
	return map[bool]string{true: "arm64", false: "amd64"}[engine.CPU() == "aarch64"]
}

// collectCode is compileAll, and returns the code of each architecture.
func (b *batch) collectCode(ctx context.Context, engines []*aot.Engine) (map[string]*image.Code, error) {
	var mu sync.Mutex
	byArch := map[string]*image.Code{}
	codeOf := func(engine *aot.Engine) *image.Code {
		arch := architectureOfEngine(engine)
		if byArch[arch] == nil {
			byArch[arch] = image.NewCode(b.disk)
		}
		return byArch[arch]
	}
	b.then = func(m *app.Module, engine *aot.Engine, code *aot.Module, _ *precompileJSON) error {
		mu.Lock()
		defer mu.Unlock()
		return codeOf(engine).Add(m, code.Key(), artifact.Of(code))
	}
	err := b.compileAll(ctx, engines)
	for _, engine := range engines { // An app of static files has no code.
		codeOf(engine)
	}
	return byArch, err
}

// keysOf returns the entries that a module needs, its parts first and its own last.
func keysOf(code *aot.Module) (keys []cache.Key) {
	for _, part := range artifact.Of(code).PartsUsed {
		keys = append(keys, part.Key)
	}
	return append(keys, code.Key())
}

// compileAll goes on after a failure, so that every one is reported.
func (b *batch) compileAll(ctx context.Context, engines []*aot.Engine) (err error) {
	// Eviction waits for the end, when it is known what must be kept.
	if b.disk, err = b.openCache(cache.WithLimits(cache.Limits{}), cache.WithLogger(b.log)); err != nil {
		return err
	}
	b.options.RequireStore = true
	bar := b.newProgress(b.label, len(b.app.Modules)*len(engines))
	var mu sync.Mutex
	var keep []cache.Key
	var workers errgroup.Group
	workers.SetLimit(maxOpenModules)
	for _, engine := range engines {
		loader := aot.NewLoader(engine, b.disk, b.options)
		for _, m := range b.app.Modules {
			workers.Go(func() error {
				keys, result, err := b.compile(ctx, loader, engine, m)
				mu.Lock()
				defer mu.Unlock()
				keep = append(keep, keys...)
				if ctx.Err() == nil {
					bar.report(result, result.text(m.Source, len(engines) > 1), err)
				}
				return err
			})
		}
	}
	failure := workers.Wait()
	bar.wait()
	b.evictAround(keep)
	if failure != nil {
		return errReported
	}
	return nil
}

func (b *batch) compile(ctx context.Context, loader *aot.Loader, engine *aot.Engine, m *app.Module) (keys []cache.Key, result precompileJSON, err error) {
	start := time.Now()
	result = precompileJSON{Name: m.Name, Path: m.Path, CPU: engine.CPU()}
	code, err := m.Load(ctx, loader)
	if err == nil {
		defer code.Close()
		key, loaded := code.Key(), artifact.Of(code)
		keys = keysOf(code)
		result.countParts(loaded.PartsUsed)
		result.Hash, result.Artifact, result.Status = key.Source.Short(), b.disk.Path(key), string(code.Origin())
		err = b.checkUsable(m, loaded)
	}
	if err == nil && b.then != nil {
		err = b.then(m, engine, code, &result)
	}
	if err = m.Wording().Error(err); err != nil {
		result.Status, result.Error = "failed", b.errorText(err)
	}
	result.Milliseconds = milliseconds(time.Since(start))
	return keys, result, err
}

// mustBeServable reports whether serve, with the same settings, would never be ready if it could not serve the module.
// A file that is named outright may be meant for run instead, and --plugins says that the folder is not for serve.
func (b *batch) mustBeServable(m *app.Module) bool {
	isNamed := slices.ContainsFunc(b.app.Paths, func(path string) bool { return filepath.Clean(path) == m.Path })
	isStrict := b.requiresCached() || app.Locked.In(b.settings)
	return b.isForServer || m.IsRequired || isStrict && !isNamed && !acceptsPlugins.In(b.settings)
}

// checkUsable accepts what serve or run can start. A core module that neither
// can is only warned about: programs that use package aot cache those too.
func (b *batch) checkUsable(m *app.Module, loaded *artifact.Loaded) error {
	check, isPlugin := guest.Check, !guest.HasEntryPoint(loaded)
	if isPlugin && acceptsPlugins.In(b.settings) {
		check = guest.CheckPlugin
	}
	switch err := check(loaded, guest.TermsOf(m.Settings)); {
	case errors.Is(err, guest.ErrOnlyCommand) && !b.mustBeServable(m):
	case errors.Is(err, guest.ErrNoStart) && !b.mustBeServable(m):
		b.log.Warn("this module can be neither served nor run", "path", m.String(), "cause", err)
	case err != nil && isPlugin && !b.isForServer && !acceptsPlugins.In(b.settings):
		return fmt.Errorf("%s: %w; if it is a plugin, pass --plugins", m.Source, err)
	case err != nil:
		return fmt.Errorf("%s: %w", m.Source, err)
	}
	return nil
}

func (p *precompileJSON) countParts(parts []artifact.PartUse) {
	for _, part := range parts {
		p.Parts++
		if !part.Compiled {
			p.ReusedParts++
			p.ReusedBytes += part.Size
		}
	}
}

func (p precompileJSON) text(source app.Source, showCPU bool) string {
	line := fmt.Sprintf("%-8s  %.12s  %8s  %s", p.Status, p.Hash, durationText(time.Duration(p.Milliseconds*float64(time.Millisecond))), source)
	if showCPU {
		line += " (" + p.CPU + ")"
	}
	if p.Parts > 0 && p.Status != string(aot.Cached) {
		line += fmt.Sprintf(" (reused %d of %s, %s)", p.ReusedParts, plural(p.Parts, "part", "parts"), bytesText(p.ReusedBytes))
	}
	if p.Reference != "" {
		line += " -> " + p.Reference
	}
	return line
}

func (b *batch) evictAround(keep []cache.Key) {
	limits := b.cacheLimits()
	// If this fails, the cache is read-only and held everything already.
	if pruned, _ := b.disk.Prune(limits, keep...); pruned.OverLimit {
		b.log.Warn("the cache limit is too small for these modules; all were kept, but serve would evict some: "+
			"raise "+mention.Setting(app.CacheMaxSize.Name)+" or "+mention.Setting(app.CacheMaxEntries.Name),
			"max-size", bytesText(limits.MaxBytes), "max-entries", limits.MaxEntries)
	}
}
