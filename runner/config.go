package runner

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/runner/runner/aot"
)

// Config says what a [Server] serves and how. It needs Paths, Manifest or Static.
type Config struct {
	// Paths are folders and files. A folder is searched at any depth for .wasm and
	// .wat files, through symbolic links, skipping hidden files and editors'
	// leftovers. A file that is given alone answers at "/".
	Paths []string
	// Manifest is a Spin app's spin.toml, which takes the place of Paths and grants what it says. Grants.Config,
	// SPIN_VARIABLE_ in the environment, EnvFiles and ./.env give its variables, in that order of precedence.
	// Grants.KeyValue only says where its stores are.
	Manifest string
	// Static are folders of files, as DIR::/ROUTE, or as DIR::/ROUTE::FALLBACK with the page that stands in for missing ones.
	Static []string
	// Adjust may change what was found in Paths, at start and at each reload.
	Adjust func([]Source) ([]Source, error)
	// File is a runner.toml with settings for single modules, or empty.
	File string
	// FileIsOptional makes a File that is not there count as an empty one, at start and at each reload.
	FileIsOptional bool

	Limits Limits
	Grants Grants
	// Reuse lets an instance take this many requests, one after another.
	Reuse int
	// QueueTimeout is how long a request waits for a concurrency slot before it gets 503. It defaults to 2 seconds, and
	// a negative one means 50 ms, the least that a request waits.
	QueueTimeout time.Duration
	// EnvFiles are .env files, read at start and at each reload. Grants.Env wins over them.
	EnvFiles []string

	// DataDir holds the embedded key-value stores and the SQL databases, and defaults to "data". MaxStoreSize
	// and MaxDatabaseSize bound each of those, and default to 1 GiB; a negative one means no limit.
	DataDir         string
	MaxStoreSize    int64
	MaxDatabaseSize int64
	// MaxDatabaseMemory bounds each of a guest's SQL connections, with its sorts and temporary tables.
	// It is from 4 MiB to 2 GiB, and defaults to 64 MiB.
	MaxDatabaseMemory int64
	// KeyValueStores take the place of the embedded stores with their names. A guest still needs the grant.
	KeyValueStores map[string]KeyValueStore
	// Imports are Go functions that every component may import, as package plugin describes them.
	// Their context has the values of the request's.
	Imports map[string]any
	// StubImports loads a guest that imports what runner lacks. Calling that fails the request.
	StubImports bool

	// KeepPrefix gives guests the whole path, with their route.
	KeepPrefix bool
	// TrustedProxies are the peers whose forwarding headers give the scheme and the client's address.
	TrustedProxies []netip.Prefix
	// OutboundProxy is the http:// or https:// URL of a proxy for guests' requests.
	OutboundProxy string

	// Watch reloads modules when their files change, and waits for Paths that do not exist yet.
	Watch bool
	// Lazy loads a module at its first request and keeps at most MaxLoaded,
	// by default 256.
	Lazy      bool
	MaxLoaded int
	// RequireAll keeps the server from being ready until every module that it
	// found at the start has loaded once. With Lazy it loads each at the start for that.
	RequireAll bool

	// ShowErrors tells clients why a request failed, backtrace included.
	ShowErrors bool
	// AccessLog logs each request and returns its id in X-Request-Id.
	AccessLog bool
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
	// OnLoad hears of each module that loads, fails to or is removed. Without
	// it failures are logged. It and the next two may be called concurrently.
	OnLoad    func(ModuleStatus)
	OnRequest func(RequestInfo)
	// OnTrap hears of every trap, also of one that comes after a complete response.
	OnTrap func(module string)
}

// Limits bound requests. Zero takes the value in [DefaultLimits], and a
// negative Timeout, MaxMemory or MaxBody means no limit.
type Limits struct {
	Timeout time.Duration
	// MaxMemory bounds each linear memory of a guest.
	MaxMemory int64
	// MaxBody bounds a request's body.
	MaxBody       int64
	MaxConcurrent int
}

// DefaultLimits returns 30 seconds, 256 MiB, 100 MiB and 256 requests.
func DefaultLimits() Limits {
	return Limits{Timeout: 30 * time.Second, MaxMemory: 256 << 20, MaxBody: 100 << 20, MaxConcurrent: 256}
}

func (l Limits) or(fallback Limits) Limits {
	return Limits{
		cmp.Or(l.Timeout, fallback.Timeout), cmp.Or(l.MaxMemory, fallback.MaxMemory),
		cmp.Or(l.MaxBody, fallback.MaxBody), cmp.Or(l.MaxConcurrent, fallback.MaxConcurrent),
	}
}

// Grants are all that guests can reach beyond their request.
type Grants struct {
	// Env is the environment and Config the content of wasi:config.
	Env, Config map[string]string
	// Dirs are HOST::GUEST or HOST::GUEST::ro.
	Dirs []string
	// AllowHosts are [SCHEME://]HOST[:PORT], where each part may be a wildcard, or tcp://HOST:PORT for sockets.
	AllowHosts []string
	// KeyValue are stores: NAME, NAME=redis://…, NAME=rediss://…, NAME=memory: or NAME=embedded:OTHER.
	KeyValue []string
	// SQLite are the names of SQL databases.
	SQLite []string
}

// A Source is a module's file.
type Source struct {
	// Name is the path below the served folder, without the extension.
	Name string
	// Path is a URL for a component that a manifest says to download. Adjust must then set Path and Fetch.
	Path string
	// Route is where the module answers; it defaults to "/" + Name.
	Route string
	// Integrity, if set, is the SHA-256 that the file must have, in
	// Subresource Integrity form.
	Integrity string
	// Fetch, if set, writes the file when it is missing or differs from Integrity.
	// Messages then call the module by its Name. An error from the network is tried again.
	Fetch func(context.Context) error
	// Err, if set, is why the module cannot be served.
	Err error
}

// A State is where a module stands.
type State string

// The states of a module.
const (
	Idle    State = "idle" // lazy, and not in memory
	Loading State = "loading"
	Ready   State = "ready"
	Failed  State = "failed"
	Removed State = "removed"
)

// ModuleStatus describes a module.
type ModuleStatus struct {
	Name, Path string
	// Route ends in a slash. A component of a Spin app has its patterns instead, or "(private)".
	Route string
	State State
	// Hash, Origin and LoadTime describe the code that answers.
	Hash     string
	Origin   aot.Origin
	LoadTime time.Duration
	// Err is why the last load failed. A Ready module then runs its last good version.
	Err error
	// Retrying says that Err may pass, so the load is tried again after a pause.
	Retrying bool
}

// RequestInfo describes a request that a module was asked to answer.
type RequestInfo struct {
	Module string
	// Status is 499, which is never sent, if the client left before there was a response.
	// For a response that the server cut off, it is what the failure would have been answered with.
	Status   int
	Duration time.Duration
	// Trapped says that the response failed because the guest trapped.
	Trapped bool
	// Refused says that the request got no concurrency slot in time, or found the queue full.
	Refused bool
}
