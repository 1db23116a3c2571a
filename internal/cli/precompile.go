package cli

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/runner"
)

// maxOpenModules bounds open files. Package aot bounds cores and memory.
const maxOpenModules = 64

func precompileCommand() *cli.Command {
	return &cli.Command{
		Name: "precompile", Usage: "fill the cache and exit", ArgsUsage: "[PATH...]",
		Flags: slices.Concat([]cli.Flag{jsonFlag()}, moduleFlags(), loadingFlags()),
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

type precompileJSON struct {
	Path         string  `json:"path"`
	Hash         string  `json:"hash"`
	Artifact     string  `json:"artifact"`
	Status       string  `json:"status"`
	CPU          string  `json:"cpu"`
	Milliseconds float64 `json:"milliseconds"`
	Reference    string  `json:"reference,omitempty"`
	Error        string  `json:"error,omitempty"`
}

// A batch puts every module in the cache at every CPU level that was asked for.
type batch struct {
	*reader
	options aot.LoaderOptions
	label   string
	// then, if set, does more with an entry and adds to its result.
	then func(cache.Key, *precompileJSON) error
	disk *cache.Disk
}

func (b *batch) run(paths []string) error {
	levels := slices.Compact(slices.Sorted(slices.Values(b.list("cpu"))))
	if len(levels) == 0 {
		levels = []string{aot.DefaultCPU()}
	}
	engines := map[string]*aot.Engine{}
	for _, level := range levels {
		engines[level] = b.newEngine(aot.Config{CPU: level, Instances: -1})
	}
	limits := b.cacheLimits()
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

	b.options.RequireStore = true
	bar := newProgress(b.reader, b.label, len(sources)*len(levels))
	var mu sync.Mutex
	var keep []cache.Key
	var workers errgroup.Group
	workers.SetLimit(maxOpenModules)
	for _, level := range levels {
		loader := aot.NewLoader(engines[level], b.disk, b.options)
		for _, source := range sources {
			workers.Go(func() error {
				key, result, err := b.one(loader, source, level)
				mu.Lock()
				defer mu.Unlock()
				keep = append(keep, key)
				bar.report(b.reader, result, result.text(len(levels) > 1), err)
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

func (b *batch) one(loader *aot.Loader, source runner.Source, level string) (key cache.Key, result precompileJSON, err error) {
	start := time.Now()
	result = precompileJSON{Path: source.Path, CPU: level}
	module, err := source.Load(context.Background(), loader)
	if err == nil {
		defer module.Close()
		key = module.Key()
		result.Hash, result.Artifact, result.Status = key.Source.Short(), b.disk.Path(key), string(module.Origin())
		err = checkUsable(source.Path, artifact.Of(module).Manifest, b.options.Logger)
	}
	if err == nil && b.then != nil {
		err = b.then(key, &result)
	}
	if err != nil {
		result.Status, result.Error = "failed", err.Error()
	}
	result.Milliseconds = milliseconds(time.Since(start))
	return key, result, err
}

// checkUsable accepts what serve or run can start. A core module that neither
// can is only warned about: programs that use package aot cache those too.
func checkUsable(path string, manifest artifact.Manifest, log *slog.Logger) error {
	err := wasi.CheckImports(manifest)
	if err == nil && !wasi.IsCommand(manifest) {
		if err = wasi.CheckServable(manifest); err != nil && !manifest.Component {
			log.Warn("this module can be neither served nor run", "path", path, "cause", err)
			return nil
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (p precompileJSON) text(showCPU bool) string {
	line := fmt.Sprintf("%-8s  %.12s  %8s  %s", p.Status, p.Hash, durationText(time.Duration(p.Milliseconds*float64(time.Millisecond))), p.Path)
	if showCPU {
		line += " (" + p.CPU + ")"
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
