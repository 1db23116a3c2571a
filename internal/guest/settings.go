package guest

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
)

// The settings that decide which code is accepted, and how its instances are used.
var (
	MaxMemory = setting.Size(setting.Row{
		Name: "max-memory", Field: "Limits.MaxMemory", Places: setting.ForModule, Default: "256MiB",
		Help: "limit each of a guest's memories to `SIZE`; 0 for no limit",
	})
	StubImports = setting.Switch(setting.Row{
		Name: "stub-imports", Field: "StubImports", Places: setting.ForModule,
		Help: "load a guest that imports what runner lacks; a call to that fails",
	})
	CGI = setting.Switch(setting.Row{
		Name: "cgi", Places: setting.ForModule,
		Help: "serve a command component by running it as a CGI script, as a core module with _start always is",
	})
	Reuse = setting.Count(setting.Row{
		Name: "reuse", Field: "Reuse", Places: setting.ForModule, Default: "1",
		Help: "let an instance take `N` requests, one after another; they then share its memory",
	}, 0)
	NoRewind = setting.Switch(setting.Row{
		Name: "no-rewind", Field: "NoRewind", Places: setting.ForModule,
		Help: "make a new instance for each request, and not one that is put back as it started",
	})
	Warm = setting.DefineText(setting.Row{
		Name: "warm", Field: "Warm", Shape: setting.Repeated, Places: setting.ForModule,
		Help: "request `PATH` of a module when it loads, and begin every request from the state after that",
	}, parseWarmPath)
	WarmAcceptRandom = setting.Switch(setting.Row{
		Name: "warm-accept-random", Field: "WarmAcceptRandom", Places: setting.ForModule,
		Help: "use a warm-up that has drawn random bytes; a generator that it has seeded then gives every request the same numbers",
	})
)

// InstanceSettings say how instances are used.
var InstanceSettings = []*setting.Row{Reuse.Row, NoRewind.Row, Warm.Row, WarmAcceptRandom.Row}

func parseWarmPath(text string) (string, error) {
	if _, err := url.ParseRequestURI(text); err != nil || !strings.HasPrefix(text, "/") || strings.ContainsAny(text, " #") {
		return "", fmt.Errorf("%q is not a path such as / or /items?page=1", text)
	}
	return text, nil
}

// TermSettings are the rows that [TermsOf] reads. A change to one of them can make code fail to start.
var TermSettings = []*setting.Row{MaxMemory.Row, StubImports.Row, CGI.Row, schedule.When.Row}

// TermsOf returns the terms that a module's settings give.
func TermsOf(module setting.Values) Terms {
	return Terms{
		MaxMemory: setting.ZeroIsUnlimited(MaxMemory.In(module)), StubImports: StubImports.In(module), CGI: CGI.In(module),
		IsScheduled: module.Has(schedule.When.Row),
	}
}
