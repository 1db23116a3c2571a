package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/runner"
)

// maxOpenModules bounds open files. Package aot bounds cores and memory.
const maxOpenModules = 64

func precompileCommand() *cli.Command {
	return &cli.Command{
		Name: "precompile", Usage: "fill the cache and exit", ArgsUsage: "[PATH...]",
		Flags: slices.Concat([]cli.Flag{archFlag(), jsonFlag(), pluginsFlag()}, requestLimitFlags(), moduleFlags(), loadingFlags()),
		Action: func(c *cli.Context) error {
			r := &reader{Context: c}
			options, err := r.loaderOptions(r.logger())
			if err != nil {
				return err
			}
			return (&batch{reader: r, options: options, label: "compiling"}).run(c.Args().Slice())
		},
	}
}

func pluginsFlag() cli.Flag {
	return onOff("plugins", "accept components that are neither handlers nor commands, whatever they import")
}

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
	*reader
	options aot.LoaderOptions
	label   string
	// then, if set, is called with a module's entries, its parts first and its own last. It may add to the result.
	then func([]cache.Key, *precompileJSON) error

	disk *cache.Disk
	// A module is checked against the memory limit that serve would give it.
	maxMemory   int64
	stubImports bool
	settings    configfile.File
	// app is nil without a manifest, and paths are the folders and files that were named.
	app   *spin.App
	paths []string
}

func (b *batch) run(paths []string) error {
	levels := slices.Compact(slices.Sorted(slices.Values(b.list("cpu"))))
	if len(levels) == 0 {
		levels = []string{b.defaultCPU()}
	}
	engines := map[string]*aot.Engine{}
	for _, level := range levels {
		engines[level] = b.newEngine(aot.Config{CPU: level, Instances: -1, MaxStack: b.maxStack()})
	}
	limits := b.cacheLimits()
	b.maxMemory = b.requestLimits().MaxMemory
	var err error
	// Eviction waits for the end, when it is known what must be kept.
	if b.disk, err = b.openCache(cache.WithLimits(cache.Limits{}), cache.WithLogger(b.options.Logger)); err != nil {
		return err
	}
	config, _, err := b.findModules(paths, false)
	if err != nil {
		return err
	}
	sources, err := config.Sources()
	if err != nil {
		return err
	}

	if b.settings, err = configfile.Read(config.File, config.FileIsOptional); err != nil {
		return err
	}
	if b.paths = config.Paths; config.Manifest != "" {
		if b.app, err = spin.Read(config.Manifest); err != nil {
			return err
		}
	}

	b.options.RequireStore, b.stubImports = true, b.Bool("stub-imports") || config.Manifest != ""
	bar := newProgress(b.reader, b.label, len(sources)*len(levels))
	var mu sync.Mutex
	var keep []cache.Key
	var workers errgroup.Group
	workers.SetLimit(maxOpenModules)
	for _, level := range levels {
		loader := aot.NewLoader(engines[level], b.disk, b.options)
		for _, source := range sources {
			workers.Go(func() error {
				keys, result, err := b.one(loader, source, level)
				mu.Lock()
				defer mu.Unlock()
				keep = append(keep, keys...)
				bar.report(b.reader, result, result.text(source, len(levels) > 1), err)
				return err
			})
		}
	}
	failure := workers.Wait()
	bar.wait()
	b.evictAround(keep, limits, b.options.Logger)
	if failure != nil {
		return errReported
	}
	return nil
}

// defaultCPU names the level, so that only an entry for that very level counts as cached.
func (b *batch) defaultCPU() string {
	if engine := b.newEngine(aot.Config{}); engine != nil {
		return engine.CPU()
	}
	return ""
}

func (b *batch) one(loader *aot.Loader, source runner.Source, level string) (keys []cache.Key, result precompileJSON, err error) {
	start := time.Now()
	result = precompileJSON{Name: source.Name, Path: source.Path, CPU: level}
	module, err := source.Load(context.Background(), loader)
	if err == nil {
		defer module.Close()
		key, loaded := module.Key(), artifact.Of(module)
		keys = append(result.addParts(loaded.PartsUsed), key)
		result.Hash, result.Artifact, result.Status = key.Source.Short(), b.disk.Path(key), string(module.Origin())
		err = b.checkUsable(source, loaded)
	}
	if err == nil && b.then != nil {
		err = b.then(keys, &result)
	}
	if err != nil {
		result.Status, result.Error = "failed", err.Error()
	}
	result.Milliseconds = milliseconds(time.Since(start))
	return keys, result, err
}

// mustBeServable reports whether serve, with the same flags, would never be ready if it could not serve the source.
// A file that is named outright may be meant for run instead, and --plugins says that the folder is not for serve.
func (b *batch) mustBeServable(source runner.Source) bool {
	isNamed := slices.ContainsFunc(b.paths, func(path string) bool { return filepath.Clean(path) == source.Path })
	return b.app != nil || (b.Bool("require-cached") || b.Bool("locked")) && !isNamed && !b.Bool("plugins")
}

// checkUsable accepts what serve or run can start. A core module that neither
// can is only warned about: programs that use package aot cache those too.
func (b *batch) checkUsable(source runner.Source, loaded *artifact.Loaded) error {
	table := b.settings.Modules[source.Name]
	check, isPlugin := guest.Check, loaded.Component && !guest.HasEntryPoint(loaded)
	if isPlugin && b.Bool("plugins") {
		check = guest.CheckPlugin
	}
	terms := guest.Terms{MaxMemory: cmp.Or(table.MaxMemory.Bytes, b.maxMemory), StubImports: *cmp.Or(table.StubImports, &b.stubImports)}
	if b.app != nil {
		component := b.app.Component(source.Name)
		terms.CGI = component != nil && component.IsCGI
	}
	switch err := check(loaded, terms); {
	case errors.Is(err, guest.ErrOnlyCommand) && !b.mustBeServable(source):
	case errors.Is(err, guest.ErrNoStart) && !b.mustBeServable(source):
		b.options.Logger.Warn("this module can be neither served nor run", "path", source.String(), "cause", err)
	case err != nil && isPlugin && !b.Bool("plugins"):
		return fmt.Errorf("%s: %w; if it is a plugin, pass --plugins", source, err)
	case err != nil:
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

func (p *precompileJSON) addParts(parts []artifact.PartUse) (keys []cache.Key) {
	for _, part := range parts {
		keys = append(keys, part.Key)
		p.Parts++
		if !part.Compiled {
			p.ReusedParts++
			p.ReusedBytes += part.Size
		}
	}
	return keys
}

func (p precompileJSON) text(source runner.Source, showCPU bool) string {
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

func (b *batch) evictAround(keep []cache.Key, limits cache.Limits, log *slog.Logger) {
	// If this fails, the cache is read-only and held everything already.
	if pruned, _ := b.disk.Prune(limits, keep...); pruned.OverLimit {
		log.Warn("the cache limit is too small for these modules; all were kept, but serve would evict some: "+
			"raise --cache-max-size or --cache-max-entries", "max-size", bytesText(limits.MaxBytes), "max-entries", limits.MaxEntries)
	}
}
