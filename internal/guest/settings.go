package guest

import "github.com/runner/runner/internal/base/setting"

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
)

// TermSettings are the rows that [TermsOf] reads. A change to one of them can make code fail to start.
var TermSettings = []*setting.Row{MaxMemory.Row, StubImports.Row, CGI.Row}

// TermsOf returns the terms that a module's settings give.
func TermsOf(module setting.Values) Terms {
	return Terms{MaxMemory: setting.ZeroIsUnlimited(MaxMemory.In(module)), StubImports: StubImports.In(module), CGI: CGI.In(module)}
}
