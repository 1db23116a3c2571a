package app

import (
	"fmt"
	"net"
	"slices"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/capi"
)

// These groups are about the process around an app. The command line reads them. A Go program makes its own listener,
// logger and loader instead.
var (
	// ListenSettings are about ports and connections.
	ListenSettings = Group{
		Addr.Row, TLSCert.Row, TLSKey.Row, HeaderTimeout.Row, IdleTimeout.Row, DrainTimeout.Row, AdminAddr.Row, MetricsAddr.Row, LogFormat.Row,
	}
	// RunningSettings are for any process in which guests run.
	RunningSettings = Group{LogLevel.Row, NoCache.Row, Profile.Row}
	// CacheSettings say where the cache is, and how large.
	CacheSettings = Group{CacheDir.Row, CacheTrustGroup.Row, CacheMaxSize.Row, CacheMaxEntries.Row}
	// CompilerSettings shape the native code.
	CompilerSettings = Group{CPU.Row, CompileTimeout.Row, DebugInfo.Row, NoWrap.Row, MaxSourceSize.Row}
	// RemoteSettings say what may be downloaded, or compiled at all.
	RemoteSettings = Group{PlainHTTP.Row, Offline.Row, RequireCached.Row, RemoteCache.Row, Trust.Row, RemoteTimeout.Row}
)

// ProcessSettings returns all of those groups.
func ProcessSettings() Group {
	return slices.Concat(ListenSettings, RunningSettings, CacheSettings, CompilerSettings, RemoteSettings)
}

// Ports, connections and logs.
var (
	Addr = setting.DefineText(setting.Row{
		Name: "addr", Places: setting.ForApp, Default: "127.0.0.1:8080",
		Help: "listen on `ADDR`; port 0 picks one",
	}, parseAddress)
	TLSCert = setting.KeyFile(setting.Row{
		Name: "tls-cert", Places: setting.ForApp,
		Help: "serve HTTPS with the certificate chain in `FILE`",
	})
	TLSKey = setting.KeyFile(setting.Row{
		Name: "tls-key", Places: setting.ForApp,
		Help: "take the certificate's private key from `FILE`",
	})
	HeaderTimeout = setting.Duration(setting.Row{
		Name: "header-timeout", Places: setting.ForApp, Default: "10s",
		Help: "close a connection whose headers take longer than `TIME`",
	})
	IdleTimeout = setting.Duration(setting.Row{
		Name: "idle-timeout", Places: setting.ForApp, Default: "2m",
		Help: "close a connection that is idle for `TIME`",
	})
	DrainTimeout = setting.Duration(setting.Row{
		Name: "drain-timeout", Places: setting.ForApp, Default: "30s",
		Help: "on SIGTERM, wait at most `TIME` for running requests",
	})
	AdminAddr = setting.DefineText(setting.Row{
		Name: "admin-addr", Places: setting.ForApp,
		Help: "serve metrics, the module list and pprof on `ADDR`, without authentication",
	}, parseOptionalAddress)
	MetricsAddr = setting.DefineText(setting.Row{
		Name: "metrics-addr", Places: setting.ForApp,
		Help: "serve only the metrics on `ADDR`",
	}, parseOptionalAddress)
	LogFormat = setting.Choice(setting.Row{
		Name: "log-format", Places: setting.ForApp, Default: "text",
		Help: "write the log in `FORMAT`: text or json",
	}, "text", "json")
	LogLevel = setting.Choice(setting.Row{
		Name: "log-level", Places: setting.ForApp, Default: "trace",
		Help: "leave out of the log what is below `LEVEL`: debug, info, warn, error or critical",
	}, wasi.LevelNames...)
)

// The cache and the compiler.
var (
	CacheDir = setting.Path(setting.Row{
		Name: "cache-dir", Places: setting.ForApp,
		Help: "keep the cache in `DIR` (default: runner/aot in the user's cache folder)",
	})
	CacheTrustGroup = setting.Switch(setting.Row{
		Name: "cache-trust-group", Places: setting.ForApp,
		Help: "accept a cache that its group can write",
	})
	CacheMaxSize = setting.Size(setting.Row{
		Name: "cache-max-size", Places: setting.ForApp, Default: "1GiB",
		Help: "evict beyond this `SIZE`; 0 for no limit",
	})
	CacheMaxEntries = setting.Count(setting.Row{
		Name: "cache-max-entries", Places: setting.ForApp, Default: "10000",
		Help: "evict beyond `N` entries; 0 for no limit",
	}, 0)
	NoCache = setting.Switch(setting.Row{
		Name: "no-cache", Places: setting.ForApp,
		Help: "neither read nor write the cache",
	})
	RequireCached = setting.Switch(setting.Row{
		Name: "require-cached", Places: setting.ForApp, OnServer: true,
		Help: "fail on a cache miss instead of compiling, and never write",
	})
	CPU = setting.Text(setting.Row{
		Name: "cpu", Shape: setting.CommaList, Places: setting.ForApp,
		Help: "compile for the CPU `LEVEL`: x86-64-v3, x86-64-v2, x86-64 or native; a build takes several (default: the best up to x86-64-v3)",
	})
	CompileTimeout = setting.Duration(setting.Row{
		Name: "compile-timeout", Places: setting.ForApp, Default: "10m",
		Help: "give up on compiling a core module after `TIME`; 0 for no limit",
	})
	DebugInfo = setting.Switch(setting.Row{
		Name: "debug-info", Places: setting.ForApp,
		Help: "show files and lines in the backtraces of guests that have DWARF (default: on under --watch)",
	})
	NoWrap = setting.Switch(setting.Row{
		Name: "no-wrap", Places: setting.ForCommand,
		Help: "do nothing; it is accepted for scripts that pass it",
	})
	MaxSourceSize = setting.Size(setting.Row{
		Name: "max-source-size", Places: setting.ForApp, Default: "1GiB",
		Help: "refuse a module larger than `SIZE` before reading it; 0 for no limit",
	})
	MaxStack = setting.Size(setting.Row{
		Name: "max-stack", Places: setting.ForApp, Default: fmt.Sprint(aot.DefaultMaxStack>>20, "MiB"),
		Help: "limit the native stack of a guest's calls to `SIZE`, from 64KiB to 256MiB",
	}, capi.CheckStack)
	Profile = setting.Choice(setting.Row{
		Name: "profile", Places: setting.ForApp,
		Help: "name guests' functions for a profiler; `FORMAT` is perfmap, for perf",
	}, "perfmap")
)

// Registries and downloads.
var (
	PlainHTTP = setting.Switch(setting.Row{
		Name: "plain-http", Places: setting.ForApp,
		Help: "reach registries and http:// origins without TLS",
	})
	Offline = setting.Switch(setting.Row{
		Name: "offline", Places: setting.ForApp, OnServer: true,
		Help: "download nothing; guests' own requests are not affected",
	})
	FetchTimeout = setting.Duration(setting.Row{
		Name: "fetch-timeout", Places: setting.ForApp, Default: "5m",
		Help: "give up on one download or upload after `TIME`",
	})
	RemoteCache = setting.Text(setting.Row{
		Name: "remote-cache", Places: setting.ForApp, Redact: setting.RedactURL,
		Help: "ask the repository `oci://HOST/NAME` for signed artifacts before compiling",
	})
	Trust = setting.KeyFile(setting.Row{
		Name: "trust", Shape: setting.CommaList, Places: setting.ForApp,
		Help: "accept remote artifacts signed by the public key in `FILE`",
	})
	RemoteTimeout = setting.Duration(setting.Row{
		Name: "remote-timeout", Places: setting.ForApp, Default: "10s",
		Help: "compile locally if a remote artifact takes longer than `TIME`",
	})
)

func parseAddress(text string) (string, error) {
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil {
		return "", fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:8080 or :8080", text)
	}
	return text, nil
}

func parseOptionalAddress(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	return parseAddress(text)
}
