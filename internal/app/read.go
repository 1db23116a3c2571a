package app

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/app/spin"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/services/outgoing"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
)

// Inputs are all that an app is read from. They stay the same for the life of a process, while the files that they name may
// change.
type Inputs struct {
	// Given are the flags and variables, or a Go program's fields, in the order of [Rows].
	Given []setting.Given
	// Supplied are values that no text can give, such as a Go program's own stores.
	Supplied setting.Values
	// File is a runner.toml, or empty. If it is optional, one that does not exist counts as an empty one.
	File           string
	FileIsOptional bool
	Env            setting.Environment
	// UsesWorkingFolder says that modules/ and runner.lock count without being named, as they do on the command line.
	UsesWorkingFolder bool
	// Adjust, if set, may change the sources that were found, before they get their routes and settings.
	Adjust func([]Source) ([]Source, error)
	// kept are modules whose files count as if they were still there, if the paths lead to them.
	kept []Source
}

// A Purpose says how much of an app must be there when it is read. Each includes what those before it need.
type Purpose int

const (
	// ToPin needs only the local modules. It ignores the lock file, which is about to be written.
	ToPin Purpose = iota
	// ToCompile needs the modules and their limits. It leaves out what only the server has, such as secrets and granted folders.
	ToCompile
	// ToCopy also finds the files that the app serves and that its modules are given.
	ToCopy
	// toPack also refuses all that would stop a server anywhere. See [Inputs.Pack].
	toPack
	// ToServe needs everything.
	ToServe
	// ToWatch is ToServe for a folder that is being worked in. It waits for paths that do not exist yet.
	ToWatch
)

// WithArguments returns the inputs with the paths of a command line. A path that ends in .toml is a manifest. One that
// merely lies in a folder never counts, because a manifest grants things.
func (in Inputs) WithArguments(paths []string) Inputs {
	in.Given = slices.Clip(in.Given)
	manifest := slices.IndexFunc(paths, spin.IsManifest)
	for i, path := range paths {
		given := setting.Given{Row: Paths.Row, Text: path, Origin: setting.Origin{Source: setting.FromFlag, Name: "argument"}}
		if i == manifest {
			given.Row = Manifest.Row
		}
		in.Given = append(in.Given, given)
	}
	return in
}

// A reading is one translation of inputs into an app.
type reading struct {
	Inputs
	purpose Purpose
	app     *App
	file    *configFile
	// common are the settings that every module starts with. pathsInFile are runner.toml's, even if others replace them.
	common, pathsInFile setting.Values
	// manifest is nil unless the app has one. variables are its values, once they are needed.
	manifest  *spin.Manifest
	variables spin.Values
}

// Read translates the inputs and the files that they name. Whatever it returns without an error is whole: only a module's
// own code can still turn out to be wrong, or a module can have its Err set.
func (in Inputs) Read(purpose Purpose) (*App, error) {
	r, err := in.read(purpose)
	if err != nil {
		return nil, err
	}
	return r.app, nil
}

// Reread is Read for a reload, which may keep some modules whose files have gone.
func (in Inputs) Reread(purpose Purpose, kept []Source) (*App, error) {
	in.kept = kept
	return in.Read(purpose)
}

func (in Inputs) read(purpose Purpose) (*reading, error) {
	r, err := in.begin(purpose)
	if err != nil {
		return nil, err
	}
	sources, err := r.findSources()
	if err == nil && r.manifest != nil {
		err = r.addComponents(sources)
	} else if err == nil {
		err = r.addModules(sources)
	}
	if err == nil {
		err = r.addFixedRoutes()
	}
	if err == nil {
		err = r.readMigrations()
	}
	if err != nil {
		return nil, err
	}
	for _, m := range r.app.Modules {
		m.attachRecipe()
	}
	r.noticeMistakes()
	return r, nil
}

// Settings returns only the settings of the app as a whole, for a command that needs no module. It reads nothing that only the
// server has.
func (in Inputs) Settings() (setting.Values, error) {
	r, err := in.begin(ToCompile)
	if err != nil {
		return nil, err
	}
	return r.app.Settings, nil
}

// begin reads the settings of the app as a whole.
func (in Inputs) begin(purpose Purpose) (*reading, error) {
	r := &reading{Inputs: in, purpose: purpose, app: &App{}}
	// The command line is checked first, so that a mistake in it is reported whatever the files hold.
	given, err := r.parse(in.Given)
	if err != nil {
		return nil, err
	}
	if r.file, err = readConfigFile(in.File, in.FileIsOptional); err != nil {
		return nil, err
	}
	inFile, err := r.parse(r.file.top)
	if err != nil {
		return nil, err
	}
	r.pathsInFile = inFile.Of(Paths.Row)
	// These lists are choices and not grants, so the command line replaces the file's instead of adding to it.
	for _, choice := range [][]*setting.Row{{Paths.Row, Manifest.Row}, {CPU.Row}} {
		if len(given.Of(choice...)) > 0 {
			inFile = inFile.Without(choice...)
		}
	}
	r.app.Settings = slices.Concat(inFile, given, in.Supplied)
	if err := r.checkFolders(r.app.Settings); err != nil {
		return nil, err
	}
	r.common = r.app.Settings.Where(func(value setting.Value) bool { return value.Row.Places.Has(setting.InModule) })
	if in.File != "" {
		r.app.Files = append(r.app.Files, in.File)
	}
	return r, nil
}

// parse leaves out what the file says only for the server, unless the app is to be served.
func (r *reading) parse(given []setting.Given) (setting.Values, error) {
	if r.purpose < ToServe {
		given = slices.DeleteFunc(slices.Clone(given), func(g setting.Given) bool { return g.Row.OnServer && g.Origin.Source == setting.FromFile })
	}
	return setting.Parse(given, r.Env)
}

// findSources returns the modules of the manifest, or else those in the paths, the lock file and the seal.
func (r *reading) findSources() (sources []Source, err error) {
	pins, err := r.readPins()
	if err != nil {
		return nil, err
	}
	sealed, err := r.readSeal()
	if err != nil {
		return nil, err
	}
	r.app.Paths = Paths.All(r.app.Settings)
	if path := Manifest.In(r.app.Settings); path != "" {
		sources, err = r.readManifest(path)
	} else if sealed == nil || r.app.Paths != nil {
		sources, err = r.searchPaths(pins)
	}
	if err != nil {
		return nil, err
	}
	if sources = r.applySeal(r.applyPins(sources, pins), sealed); r.Adjust != nil {
		if sources, err = r.Adjust(sources); err != nil {
			return nil, err
		}
	}
	if len(sources) == 0 && r.manifest == nil && !r.hasFixedRoutes() && r.purpose != ToWatch {
		return nil, r.nothingFound()
	}
	return sources, nil
}

func (r *reading) searchPaths(pins []lockfile.Pin) ([]Source, error) {
	// An app may consist of downloads or static files alone. Otherwise a missing default folder is worth an error.
	hasOtherContent := r.hasFixedRoutes() || slices.ContainsFunc(pins, lockfile.Pin.IsRemote)
	expected := r.expectedFiles()
	if r.app.Paths == nil && r.UsesWorkingFolder && (exists(DefaultFolder) || !hasOtherContent || len(expected) > 0) {
		r.app.Paths = []string{r.defaultFolder()}
	}
	found, missing := search(r.app.Paths, expected)
	if missing != nil && r.purpose != ToWatch {
		return nil, missing
	}
	r.app.Folders, r.app.Missing = found.folders, missing
	return found.sources, nil
}

func (r *reading) nothingFound() error {
	if len(r.app.Paths) == 0 {
		return errors.New("no folder or file was named to serve")
	}
	return fmt.Errorf("%s: no .wasm or .wat files here", strings.Join(r.app.Paths, ", "))
}

// tableOf returns the settings in a module's own table.
func (r *reading) tableOf(name string) (setting.Values, error) {
	table, err := r.parse(r.file.modules[name])
	if err != nil {
		return nil, err
	}
	return table, r.checkFolders(table)
}

// checkFolders refuses a granted folder that is missing, unless the app is only being built.
func (r *reading) checkFolders(values setting.Values) error {
	if r.purpose < ToServe {
		return nil
	}
	return wasi.CheckFolders(values, r.app.Settings)
}

// noticeMistakes adds the notices that need the whole app.
func (r *reading) noticeMistakes() {
	unmatched := map[string]bool{}
	for name := range r.file.modules {
		unmatched[name] = true
	}
	for _, m := range r.app.Modules {
		delete(unmatched, m.Name)
		if r.purpose >= ToServe && !m.MayChain() && slices.ContainsFunc(outbound.AllowHost.All(m.Settings), outbound.Rule.NamesLocalHost) {
			r.app.notice("a rule names another module, and reaches it only with "+mention.Setting(outgoing.Chaining.Name), "module", m.Name)
		}
	}
	if len(unmatched) > 0 {
		r.app.notice("settings for modules that do not exist", "file", r.File, "modules", strings.Join(slices.Sorted(maps.Keys(unmatched)), ", "))
	}
	if r.UsesWorkingFolder {
		r.noticeIgnoredFiles()
	}
}

// noticeIgnoredFiles explains why a settings file beside the modules has no effect: whoever may add a module there must not
// be able to grant it anything.
func (r *reading) noticeIgnoredFiles() {
	for _, path := range r.app.Paths {
		if manifest := filepath.Join(path, "spin.toml"); isFile(manifest) {
			r.app.notice("a manifest grants things, so it counts only when it is named; serve it in place of its folder", "file", manifest)
		}
		if file := filepath.Join(path, DefaultConfigFile); isFile(file) && r.FileIsOptional && !exists(r.File) {
			r.app.notice("a runner.toml is read from the working folder only; name this one with "+mention.Setting(ConfigFile.Name)+" to use it", "file", file)
		}
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
