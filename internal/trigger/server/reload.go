package server

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/ratelog"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/route"
	"github.com/runner/runner/internal/network/static"
	"github.com/runner/runner/internal/store/lifecycle"
)

// A deployment is an app as it is served.
type deployment struct {
	app    *app.App
	routes *route.Table
	// modules are by their keys. The map is nil only before the first app has been deployed.
	modules     map[string]*module
	hasChaining bool

	// stores are those that the modules are granted. storesRequiredForReady are the ones that have been since the start.
	stores, storesRequiredForReady []*lifecycle.Health

	// filePatience is how long a client may keep a static file or a fixed response waiting. unservable logs the files that
	// exist and cannot be served.
	filePatience time.Duration
	unservable   *ratelog.Logger
	compresses   bool
	immutable    []static.Glob

	// replaced is set while the modules are being given the next app's settings. It is closed once that app is live.
	replaced chan struct{}
}

// current returns the deployment that a new run belongs to. It waits out the moment in which some modules have the next
// app's settings and others do not, so that no request sees half of a reload.
func (s *Server) current() *deployment {
	for {
		live := s.live.Load()
		if live.replaced == nil {
			return live
		}
		<-live.replaced
	}
}

// A reach says which modules a reload loads again.
type reach bool

const everyModule, changedModules reach = true, false

// Reload reads the app again, and returns when every module has been loaded anew. Until a module has, and if it fails to,
// its old code answers under the new settings. On an error nothing changes.
func (s *Server) Reload(ctx context.Context) error {
	loaded, err := s.reload(app.ToServe, everyModule)
	if err != nil {
		return err
	}
	select {
	case <-loaded:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// reload reads the app and deploys it, or changes nothing. The channel closes when its loads have ended.
func (s *Server) reload(purpose app.Purpose, which reach) (loaded <-chan struct{}, err error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.ctx.Err() != nil {
		return nil, invoke.ErrShuttingDown
	}
	next, err := s.options.Read(purpose, nil)
	if purpose == app.ToWatch && (err != nil || !s.hasNewModule(next)) {
		if kept := s.vanishedSources(); kept != nil {
			next, err = s.options.Read(purpose, kept)
		}
	}
	if err == nil {
		err = s.checkFiles(next)
	}
	if err == nil {
		err = s.prepare(s.ctx, next)
	}
	if err != nil {
		return nil, fmt.Errorf("%w (the earlier modules, files and settings stay live)", s.wording().Error(err))
	}
	if which == everyModule {
		next.Warn(s.log)
	}
	s.warnOfStartSettings(next)
	return s.deploy(next, which), nil
}

// prepare does all that must be done before one of an app's guests runs.
func (s *Server) prepare(ctx context.Context, a *app.App) error {
	if err := a.MakeFolders(); err != nil {
		return err
	}
	return s.backends.Prepare(ctx, a.Settings)
}

// checkFiles refuses an app in which a running module's files have gone missing, since the module would lose all of them at
// once. It also refuses one in which a folder of running modules cannot be read, since they would pass for removed.
func (s *Server) checkFiles(next *app.App) error {
	live := s.live.Load()
	for _, wanted := range next.Modules {
		if running := live.modules[wanted.Key]; wanted.FilesErr != nil && running != nil && running.wanted().FilesErr == nil {
			return wanted.FilesErr
		}
		if wanted.Err != nil && live.servesFrom(wanted.Path) {
			return wanted.Err
		}
	}
	return nil
}

// servesFrom reports whether a module that has not failed has its file somewhere below a folder.
func (d *deployment) servesFrom(folder string) bool {
	for _, m := range d.modules {
		if relative, isInside := fileset.PathInside(folder, m.wanted().Path); isInside && relative != "." && m.status().State != Failed {
			return true
		}
	}
	return false
}

// warnOfStartSettings tells, once for each edit, of a changed setting that only a restart applies.
func (s *Server) warnOfStartSettings(next *app.App) {
	previous := s.live.Load().app.Settings
	for _, row := range app.Rows() {
		if now := next.Settings.Effective(row); !row.IsReloaded() && !now.Equal(previous.Effective(row)) && !now.Equal(s.startSettings.Effective(row)) {
			s.log.Warn("this setting has changed, and takes effect at the next start", "setting", row.TOMLKey())
		}
	}
}

// deploy makes an app the live one. It cannot fail. The channel closes when its loads have ended. The caller holds
// s.reloading.
func (s *Server) deploy(a *app.App, which reach) <-chan struct{} {
	old := s.live.Load()
	next := &deployment{
		app: a, routes: route.NewTable(a.Routes), modules: make(map[string]*module, len(a.Modules)), hasChaining: a.HasChaining(),
		filePatience: setting.ZeroIsUnlimited(invoke.Timeout.In(a.Settings)), unservable: ratelog.New(s.log),
		compresses: app.Compress.In(a.Settings), immutable: app.Immutable.All(a.Settings),
	}
	if s.openStores(next, old); s.builder != nil {
		s.builder.Update(a.BuildPlan())
	}
	specs := make([]*spec, len(a.Modules))
	for i, wanted := range a.Modules {
		specs[i] = s.newSpec(wanted)
		if running := old.modules[wanted.Key]; wanted.Summary != "" && (running == nil || running.wanted().Summary != wanted.Summary) {
			s.log.Info("the manifest grants", "component", wanted.Name, "grants", wanted.Summary)
		}
	}
	loads := s.swap(old, next, specs, which)

	done := make(chan struct{})
	bug.Go(func() {
		defer close(done)
		for _, loading := range loads {
			<-loading
		}
		// Removed modules are closed only after the loads, so that a renamed file finds its code still in memory.
		for key, m := range old.modules {
			if next.modules[key] == nil {
				if s.isWatching {
					m.keepCode()
				}
				m.close()
				s.report(m.status())
			}
		}
	}, nil)
	return done
}

// swap gives each module its new spec and makes next live, as one step for any request that arrives. It returns the loads
// that this has started.
func (s *Server) swap(old, next *deployment, specs []*spec, which reach) (loads []<-chan struct{}) {
	changing := *old
	changing.replaced = make(chan struct{})
	s.live.Store(&changing)
	defer close(changing.replaced)
	defer s.live.Store(next) // Also after a panic, or every request would wait for good.
	for _, wanted := range specs {
		m := old.modules[wanted.Key]
		if m == nil {
			m = &module{server: s, isRequiredForReady: s.options.RequireAll && old.modules == nil}
		}
		if loading := m.update(wanted, which); loading != nil {
			loads = append(loads, loading)
		}
		next.modules[wanted.Key] = m
	}
	return loads
}

// openStores starts to open what the next app's modules are granted, so that a fault shows before a guest meets it, and closes
// what no module is granted any more.
func (s *Server) openStores(next, old *deployment) {
	settings := make([]setting.Values, len(next.app.Modules))
	for i, m := range next.app.Modules {
		settings[i] = m.Settings
	}
	next.stores = s.backends.Keep(s.ctx, settings)
	// A store that a reload has added must not make the server unready, or one mistake would take out all nodes at once.
	for _, store := range next.stores {
		if old.modules == nil || slices.Contains(old.storesRequiredForReady, store) {
			next.storesRequiredForReady = append(next.storesRequiredForReady, store)
		}
	}
}
