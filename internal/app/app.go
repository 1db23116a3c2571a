package app

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app/spin"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/host/services/outgoing"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/network/route"
	"github.com/runner/runner/internal/network/static"
)

// An App is what the settings and the files ask for at one moment.
type App struct {
	// Settings are those that do not belong to a single module.
	Settings setting.Values
	Modules  []*Module
	// Routes are the app's HTTP triggers, static folders included. They name a module by its Key.
	Routes []route.Route
	// Migrations are found only for an app whose files are to be copied or served.
	Migrations []MigrationFiles

	// Paths are the folders and files that were searched for modules, and Folders every folder that the search entered.
	Paths, Folders []string
	// Files are the settings files that a reload reads, whether they exist or not.
	Files []string

	// Notices are for what is allowed and is probably a mistake.
	Notices []Notice
	// Missing names the paths that do not exist, which only [ToWatch] tolerates.
	Missing error
}

// A Module is one component or core module, with all that it is given.
type Module struct {
	Source
	// Key tells the module from the others of its app, and finds it again after a reload. It is its route if it has one, so
	// that a file which is renamed under the same route takes over without a gap.
	Key string
	// Settings are its limits and grants.
	Settings setting.Values
	// Recipe is nil unless it has a build command.
	Recipe *build.Recipe
	// IsRequired says that a manifest declares it, so it cannot be meant for anything but serving.
	IsRequired bool

	// The rest is set only by a manifest. Summary says in one line what that grants.
	Summary string
	// Files are the files that the module is given. If they could not be found, FilesErr says why.
	Files    []FileSource
	FilesErr error
	// SecretHosts must be kept out of its log.
	SecretHosts []outbound.SecretHost
	// keys say where its grants belong, by the names of their settings.
	keys map[string]setting.Origin
}

// A FileSource is a file that a module is given, or a folder with the files that were chosen in it.
type FileSource = spin.Source

// FilePaths returns the paths of the files that a manifest gives the module.
func (m *Module) FilePaths() (paths []string) {
	for _, source := range m.Files {
		if !source.IsFolder {
			paths = append(paths, source.Path)
		}
		for _, name := range source.Names {
			paths = append(paths, filepath.Join(source.Path, name))
		}
	}
	return paths
}

// Load loads the module's source.
func (m *Module) Load(ctx context.Context, loader *aot.Loader) (*aot.Module, error) {
	code, err := m.Source.Load(ctx, loader)
	if m.Recipe != nil && m.Recipe.Output != "" && errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; it has a build command, which runs with %s or `runner build`", err, mention.Setting("build"))
	}
	return code, err
}

// Wording words a setting in the way that it was given to this module, or would have to be.
func (m *Module) Wording() setting.Wording {
	inManifest := setting.Wording(func(name, example string) string {
		if key, found := m.keys[name]; found {
			return key.Word(example)
		}
		return ""
	})
	return inManifest.Or(m.Settings.Wording())
}

// Logger returns the module's own log, which names the module, words its settings and hides its secrets.
func (m *Module) Logger(log *slog.Logger) *slog.Logger {
	return outbound.Redact(m.Wording().Logger(log), m.SecretHosts).With("module", m.Name)
}

// IsScheduled reports whether the module has a schedule.
func (m *Module) IsScheduled() bool { return m.Settings.Has(schedule.When.Row) }

// MayChain reports whether the module can send requests to the others.
func (m *Module) MayChain() bool { return outgoing.Chaining.In(m.Settings) }

// HasChaining reports whether any module can send requests to the others.
func (a *App) HasChaining() bool { return slices.ContainsFunc(a.Modules, (*Module).MayChain) }

// AnswersWithoutModules reports whether any route leads to files or to a fixed response.
func (a *App) AnswersWithoutModules() bool {
	return slices.ContainsFunc(a.Routes, func(r route.Route) bool { return r.Files != nil || r.Response != nil })
}

// StaticFolders returns the folders whose files are served.
func (a *App) StaticFolders() (folders []static.Mount) {
	for _, r := range a.Routes {
		if r.Files != nil {
			folders = append(folders, *r.Files)
		}
	}
	return folders
}

// MakeFolders makes the writable folders that modules are granted in the data folder. It comes before any guest runs.
func (a *App) MakeFolders() error {
	for _, m := range a.Modules {
		if err := wasi.MakeFolders(m.Settings, a.Settings); err != nil {
			return err
		}
	}
	return nil
}

// A Notice is a warning for the log.
type Notice struct {
	Message string
	// Attributes are keys and values in turn.
	Attributes []any
}

func (a *App) notice(message string, attributes ...any) {
	a.Notices = append(a.Notices, Notice{message, attributes})
}

// Warn logs the app's notices.
func (a *App) Warn(log *slog.Logger) {
	for _, notice := range a.Notices {
		log.Warn(notice.Message, notice.Attributes...)
	}
}
