package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/lockfile"
	"github.com/runner/runner/internal/remote"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/internal/static"
	"github.com/runner/runner/runner"
)

const (
	defaultFolder     = "modules"
	defaultConfigFile = "runner.toml"
	defaultLockFile   = "runner.lock"
)

func lockFileFlag() cli.Flag { return valued("lock-file", defaultLockFile, "the lock `FILE`") }

func manifestFlag() cli.Flag {
	return valued("manifest", "", "the same as giving a Spin app's manifest `FILE` as the PATH")
}

// pathsOrManifest tells a manifest from modules by its name. One that merely lies in a folder never counts.
func (r *reader) pathsOrManifest(paths []string) (config runner.Config) {
	config.Manifest = r.text("manifest")
	if at := slices.IndexFunc(paths, spin.IsManifest); at >= 0 {
		config.Manifest, paths = paths[at], slices.Delete(slices.Clone(paths), at, at+1)
	}
	config.Paths = paths
	return config
}

func plainHTTPFlag() cli.Flag {
	return onOff("plain-http", "reach registries and http:// origins without TLS")
}

func fetchTimeoutFlag() cli.Flag {
	return valued("fetch-timeout", "5m", "give up on one download or upload after `TIME`")
}

func networkFlags() []cli.Flag {
	return []cli.Flag{plainHTTPFlag(), onOff("offline", "download nothing; guests' own requests are not affected")}
}

// moduleFlags are those of the commands that work on a set of modules.
func moduleFlags() []cli.Flag {
	return []cli.Flag{
		valued("config", "", "settings for single modules in `FILE` (default: runner.toml, if there is one)"),
		manifestFlag(), repeated("static", "serve files as `DIR::/ROUTE`, or as DIR::/ROUTE::FALLBACK with a page for missing ones"),
		lockFileFlag(),
		onOff("locked", "refuse a module that differs from its pin, has none, or is missing"),
		fetchTimeoutFlag(),
	}
}

func (r *reader) remoteClient(timeoutFlag string) *remote.Client {
	return &remote.Client{
		PlainHTTP: r.Bool("plain-http"), Offline: r.Bool("offline"), Timeout: r.duration(timeoutFlag), MaxSize: r.maxSourceSize(), Log: r.logger(),
	}
}

func (r *reader) sourcesDir() (string, error) {
	dir, err := r.cacheDir()
	return filepath.Join(dir, cache.Format, "sources"), err
}

func (r *reader) sourceStore() (remote.Sources, error) {
	dir, err := r.sourcesDir()
	store := remote.Sources{Dir: dir, Client: r.remoteClient("fetch-timeout"), GroupWritable: r.Bool("cache-trust-group")}
	if r.err != nil {
		return store, r.err
	}
	return store, err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// A moduleSet joins the files in some paths with what the lock file pins.
type moduleSet struct {
	lockFile         string
	locked, needLock bool
	// isApp says that a manifest names all modules, so that the lock file adds none.
	isApp  bool
	stored remote.Sources // with no Dir if the cache is not to be used
	// mayUseScratch lets downloads go to a temporary folder when the cache will not take them.
	mayUseScratch bool
	scratch       func() (string, error)
	cleanUp       func()
}

// findModules returns the part of a server's configuration that says what it serves.
func (r *reader) findModules(paths []string, mayUseScratch bool) (config runner.Config, cleanUp func(), err error) {
	set := &moduleSet{lockFile: r.text("lock-file"), locked: r.Bool("locked"), mayUseScratch: mayUseScratch, cleanUp: func() {}}
	set.needLock = set.locked || set.lockFile != defaultLockFile
	if set.stored, err = r.sourceStore(); err != nil || r.bypassesCache() {
		set.stored.Dir = ""
	}
	set.scratch = sync.OnceValues(func() (string, error) {
		dir, err := os.MkdirTemp("", "runner-sources-")
		set.cleanUp = func() { _ = os.RemoveAll(dir) }
		return dir, err
	})

	config = r.pathsOrManifest(paths)
	config.Adjust, config.File, set.isApp = set.adjust, r.text("config"), config.Manifest != ""
	config.Static = checkEach(r, "static", r.paths("static"), func(text string) (static.Mount, error) { return static.Parse(text, ".") })
	if config.File == "" {
		config.File, config.FileIsOptional = defaultConfigFile, true
	}
	if len(paths) == 0 && !set.isApp {
		pins, err := set.pins()
		if err != nil {
			return config, nil, err
		}
		file, _ := configfile.Read(config.File, config.FileIsOptional) // An error is reported when the server reads the file itself.
		if exists(defaultFolder) || !slices.ContainsFunc(pins, lockfile.Pin.IsRemote) && len(config.Static)+len(file.Static) == 0 {
			config.Paths = []string{defaultFolder}
		}
	}
	return config, func() { set.cleanUp() }, r.err
}

func (s *moduleSet) pins() ([]lockfile.Pin, error) {
	pins, err := lockfile.Read(s.lockFile)
	if errors.Is(err, fs.ErrNotExist) && !s.needLock {
		return nil, nil
	}
	return pins, err
}

func (s *moduleSet) adjust(sources []runner.Source) ([]runner.Source, error) {
	pins, err := s.pins()
	if err != nil {
		return nil, err
	}
	local := map[string]string{}
	for _, pin := range pins {
		if !pin.IsRemote() {
			local[pin.Name] = pin.Integrity
		}
	}
	found := map[string]bool{}
	for i := range sources {
		found[sources[i].Name] = true
		if source := &sources[i]; source.Integrity != "" { // A manifest has pinned it.
			s.seeToDownload(source)
		} else if s.locked && source.Err == nil {
			if source.Integrity = local[source.Name]; source.Integrity == "" {
				source.Err = fmt.Errorf("%s: has no pin in %s, and --locked needs one; run `runner lock`", source.Path, s.lockFile)
			}
		}
	}
	for _, pin := range pins {
		// A pinned file that exists elsewhere was left out on purpose.
		switch {
		case s.isApp:
		case pin.IsRemote():
			sources = append(sources, s.remoteSource(pin))
		case s.locked && !found[pin.Name] && !exists(pin.Origin):
			missing := fmt.Errorf("%s: is pinned in %s and is missing; put it back, or run `runner lock`", pin.Origin, s.lockFile)
			sources = append(sources, runner.Source{Name: pin.Name, Path: pin.Origin, Err: missing})
		}
	}
	return sources, nil
}

// seeToDownload treats a manifest's URL as a pin whose size is not known.
func (s *moduleSet) seeToDownload(source *runner.Source) {
	if pin := (lockfile.Pin{Name: source.Name, Origin: source.Path, Integrity: source.Integrity, Size: s.stored.Client.MaxSize}); pin.IsRemote() {
		route := source.Route
		*source = s.remoteSource(pin)
		source.Route = route
	}
}

func (s *moduleSet) remoteSource(pin lockfile.Pin) runner.Source {
	store := s.stored
	var err error
	if s.mayUseScratch && !s.cacheWillDo(pin) {
		store.Dir, err = s.scratch()
	}
	return runner.Source{
		Name: pin.Name, Path: store.Path(pin), Integrity: pin.Integrity, Err: err,
		Fetch: func(ctx context.Context) error { return store.Fetch(ctx, pin, func() io.Writer { return io.Discard }) },
	}
}

func (s *moduleSet) cacheWillDo(pin lockfile.Pin) bool {
	dir := s.stored.Dir
	if dir == "" {
		return false
	}
	if s.stored.Client.Offline || unix.Access(dir, unix.W_OK) == nil {
		return true
	}
	// A folder that cannot be written is of use only if it already has the right content.
	return s.stored.Has(pin) || s.stored.MakeFolder() == nil && unix.Access(dir, unix.W_OK) == nil
}
