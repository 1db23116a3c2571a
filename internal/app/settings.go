package app

import (
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/services"
	"github.com/runner/runner/internal/network/route"
	"github.com/runner/runner/internal/network/static"
	"github.com/runner/runner/internal/store/keyvalue"
)

// A Group is a set of settings that commands take together, and one section of the reference page.
type Group []*setting.Row

// The groups. A new setting is defined in the package that uses it, and listed in one of these, or in its service. That makes it a
// flag of each command that takes the group, a variable, a key in runner.toml and a line of the reference.
var (
	// SourceSettings say what the app consists of.
	SourceSettings = Group{ConfigFile.Row, Paths.Row, Manifest.Row, Static.Row, LockFile.Row, Locked.Row, FetchTimeout.Row, SealFile.Row}
	// LimitSettings bound a guest. A build takes them too, so that it accepts the same modules as the server will.
	LimitSettings = Group{
		invoke.Timeout.Row, MaxBody.Row, invoke.MaxConcurrent.Row, invoke.OwnConcurrency.Row, guest.MaxMemory.Row, MaxStack.Row,
		guest.StubImports.Row, guest.CGI.Row, invoke.StreamTimeout.Row, invoke.MaxStreams.Row,
	}
	// GrantSettings say what guests can reach.
	GrantSettings = Group(services.Settings())
	// BuildSettings say how a module is made from its sources.
	BuildSettings = Group(build.Settings)
	// ServingSettings say how requests get to modules.
	ServingSettings = append(Group{
		Watch.Row, Route.Row, Patterns.Row, PrivateModules.Row, IsPrivate.Row, KeepPrefix.Row, TrustedProxy.Row,
		invoke.QueueTimeout.Row, Lazy.Row, MaxLoaded.Row, AccessLog.Row, Compress.Row, Immutable.Row,
		schedule.When.Row, schedule.Asks.Row, schedule.Zone.Row, ScheduleStore.Row,
	}, guest.InstanceSettings...)
)

// Rows returns every setting of an app. Within one source, values are in this order.
var Rows = sync.OnceValue(func() []*setting.Row {
	return slices.Concat(SourceSettings, LimitSettings, GrantSettings, ServingSettings, BuildSettings, ProcessSettings())
})

// The names of the files and the folder that the command line looks for in the working folder.
const (
	DefaultFolder     = "modules"
	DefaultConfigFile = "runner.toml"
	DefaultLockFile   = "runner.lock"
)

// What the app consists of.
var (
	ConfigFile = setting.Path(setting.Row{
		Name: "config", Places: setting.ForCommand,
		Help: "read settings from `FILE` (default: runner.toml, if there is one)",
	})
	Paths = setting.Path(setting.Row{
		Name: "paths", Field: "Paths", Shape: setting.Repeated, Places: setting.AtTop, Reloads: true,
		Help: "serve the folder or file at `PATH`, unless the command line names any (default: modules)",
	})
	Manifest = setting.Path(setting.Row{
		Name: "manifest", Field: "Manifest", Places: setting.ForApp, Reloads: true,
		Help: "serve the Spin app whose manifest is `FILE`; the same as giving that as the PATH",
	})
	Static = setting.Define(setting.Row{
		Name: "static", Field: "Static", Shape: setting.Repeated, Places: setting.ForApp, Reloads: true,
		Help: "serve files as `DIR::/ROUTE`, or as DIR::/ROUTE::FALLBACK with a page for missing ones",
	}, func(given setting.Given) (static.Mount, error) { return static.Parse(given.Text, given.Folder) })
	LockFile = setting.Path(setting.Row{
		Name: "lock-file", Places: setting.ForApp, Default: DefaultLockFile, Reloads: true,
		Help: "keep the pins of modules in `FILE`",
	})
	SealFile = setting.Path(setting.Row{
		Name: "seal", Places: setting.ForCommand,
		Help: "serve the modules that `FILE` names by their hashes, from the cache alone; an image sets this",
	})
	Locked = setting.Switch(setting.Row{
		Name: "locked", Places: setting.ForApp, Reloads: true,
		Help: "refuse a module that differs from its pin, has none, or is missing",
	})
)

// How requests get to modules.
var (
	Watch = setting.Switch(setting.Row{
		Name: "watch", Field: "Watch", Places: setting.ForCommand,
		Help: "reload on every change, bypass the cache, and show errors to clients",
	})
	Route = setting.DefineText(setting.Row{
		Name: "route", Places: setting.InModule,
		Help: "answer at `ROUTE` and below it, in place of the module's name",
	}, parseRoute)
	Patterns = setting.DefineText(setting.Row{
		Name: "patterns", Shape: setting.Repeated, Places: setting.InModule,
		Help: "answer at `PATTERN`, such as /users/:id or /api/..., and get the whole path",
	}, route.ParsePattern)
	PrivateModules = setting.Text(setting.Row{
		Name: "private", Field: "Private", Shape: setting.Repeated, Places: setting.ForApp, Reloads: true,
		Help: "give the module `NAME` no route, so that only other modules can reach it",
	})
	IsPrivate = setting.Switch(setting.Row{
		Name: "is-private", Key: "private", Places: setting.InModule,
		Help: "give this module no route, so that only other modules can reach it",
	})
	KeepPrefix = setting.Switch(setting.Row{
		Name: "keep-prefix", Field: "KeepPrefix", Places: setting.ForModule,
		Help: "give guests the whole path, with their route",
	})
	MaxBody = setting.Size(setting.Row{
		Name: "max-body", Field: "Limits.MaxBody", Places: setting.ForModule, Default: "100MiB",
		Help: "refuse a request body larger than `SIZE`; 0 for no limit",
	})
	TrustedProxy = setting.DefineText(setting.Row{
		Name: "trusted-proxy", Field: "TrustedProxies", Shape: setting.CommaList, Places: setting.ForApp,
		Help: "take the scheme and the client's address from the headers of peers in `CIDR`",
	}, parseNetwork)
	Lazy = setting.Switch(setting.Row{
		Name: "lazy", Field: "Lazy", Places: setting.ForApp,
		Help: "load each module at its first request",
	})
	MaxLoaded = setting.Count(setting.Row{
		Name: "max-loaded", Field: "MaxLoaded", Places: setting.ForApp, Default: "256",
		Help: "keep at most `N` lazy modules in memory, the most recently used",
	}, 1)
	AccessLog = setting.Switch(setting.Row{
		Name: "access-log", Field: "AccessLog", Places: setting.ForApp,
		Help: "log every request, and return its id in X-Request-Id",
	})
	Compress = setting.Switch(setting.Row{
		Name: "compress", Field: "Compress", Places: setting.ForApp, Reloads: true,
		Help: "compress text with zstd or gzip, and serve a .br, .zst or .gz that lies beside a static file",
	})
	Immutable = setting.DefineText(setting.Row{
		Name: "immutable", Field: "Immutable", Shape: setting.Repeated, Places: setting.ForApp, Reloads: true,
		Help: "let browsers keep the static files that match `GLOB` within their folder for good, such as assets/**",
	}, static.ParseGlob)
	ScheduleStore = setting.DefineText(setting.Row{
		Name: "schedule-store", Field: "ScheduleStore", Places: setting.ForApp, Redact: setting.RedactURL,
		Help: "agree with other replicas through the Redis at `URL`, so that each tick of a schedule runs on one",
	}, keyvalue.ParseLeaseLocation)
)

func parseRoute(text string) (string, error) {
	clean := path.Clean("/" + text)
	if text != clean && text != clean+"/" || strings.ContainsAny(text, "?#*") {
		return "", fmt.Errorf("%q is not a route such as / or /shop; a route already covers all paths below it", text)
	}
	return text, nil
}

// parseNetwork reads a CIDR range or one address.
func parseNetwork(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf("%q is not an address or a range such as 10.0.0.0/8", text)
	}
	return prefix, nil
}
