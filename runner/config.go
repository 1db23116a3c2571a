package runner

import (
	"context"
	"log/slog"
	"net/netip"
	"os"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/runner/runner/internal/app"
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
	// File is a runner.toml, or empty. The fields here win over the settings at its top, and its modules' tables win
	// over both. Its settings for the listener, the log and the cache have no effect, because the program makes those.
	File string
	// FileIsOptional makes a File that is not there count as an empty one, at start and at each reload.
	FileIsOptional bool

	Limits Limits
	Grants Grants
	// Reuse lets an instance take this many requests, one after another.
	Reuse int
	// NoRewind makes a new instance for each request. Otherwise one is put back as it started, which no guest can tell.
	NoRewind bool
	// Warm lists paths that are requested of each module when it loads. Every request then begins from the state after them.
	// That is refused for a guest that has drawn random bytes, unless WarmAcceptRandom is set: a generator that it has seeded
	// would give every request the same numbers.
	Warm             []string
	WarmAcceptRandom bool
	// QueueTimeout is how long a request waits for a concurrency slot before it gets 503. It defaults to 2 seconds, and
	// a negative one means 50 ms, the least that a request waits.
	QueueTimeout time.Duration
	// MaxStreams bounds the responses that stream, which do not count against Limits.MaxConcurrent. It defaults to four times
	// that, and with a negative one they do count. The engine's pool bounds them too: it has room for two for each of its Instances.
	MaxStreams int
	// StreamTimeout ends such a response. It defaults to an hour, or to Limits.Timeout if that is set; a negative one means no limit.
	StreamTimeout time.Duration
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
	// Migrations are folders of numbered .sql files, as DIR for the database "default" or as NAME=DIR. [New] and each reload
	// apply those that are new.
	Migrations []string
	// MaxPostgresConnections bounds each module's pool, and defaults to 16. PostgresCA is a file of root certificates for it.
	MaxPostgresConnections int
	PostgresCA             string
	// KeyValueStores take the place of the embedded stores with their names. A guest still needs the grant.
	KeyValueStores map[string]KeyValueStore
	// Imports are Go functions that every guest may import, as package plugin describes them.
	// Their context has the values of the request's.
	Imports map[string]any
	// StubImports loads a guest that imports what runner lacks. Calling that fails the request.
	StubImports bool

	// Private are the names of modules that have no route, so that only other modules can reach them.
	Private []string
	// Chaining lets guests reach the modules at NAME.runner.internal, if Grants.AllowHosts covers that host.
	Chaining bool

	// KeepPrefix gives guests the whole path, with their route.
	KeepPrefix bool
	// TrustedProxies are the peers whose forwarding headers give the scheme and the client's address.
	TrustedProxies []netip.Prefix
	// OutboundProxy is the http:// or https:// URL of a proxy for guests' requests.
	OutboundProxy string

	// Compress compresses text with zstd or gzip, and serves a compressed copy that lies beside a static file.
	Compress bool
	// Immutable are patterns, such as assets/**, for the files within a static folder that browsers may keep for good.
	Immutable []string
	// ScheduleStore is the URL of a Redis through which replicas agree on who runs each tick of a schedule.
	ScheduleStore string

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
	// TracerProvider, if set, gets a span for each request and for each of its guest's calls. A span in a request's context is
	// their parent.
	TracerProvider trace.TracerProvider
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

// Grants are all that guests can reach beyond their request.
type Grants struct {
	// Env is the environment and Config the content of wasi:config.
	Env, Config map[string]string
	// Dirs are HOST::GUEST or HOST::GUEST::ro.
	Dirs []string
	// AllowHosts are [SCHEME://]HOST[:PORT], where each part may be a wildcard, or tcp://HOST:PORT for sockets,
	// or postgres://HOST[:PORT] for PostgreSQL.
	AllowHosts []string
	// KeyValue are stores: NAME, NAME=redis://…, NAME=rediss://…, NAME=memory: or NAME=embedded:OTHER.
	KeyValue []string
	// SQLite are the names of SQL databases.
	SQLite []string
}

// A KeyValueStore keeps guests' keys wherever the program likes; see [Config.KeyValueStores].
//
// Its methods are called concurrently, and must return soon after ctx ends. Keys and values have been
// held to runner's limits. A guest's batch becomes one call for each key, and its increment becomes Get
// and CompareAndSwap. An error is logged, and the guest is told only that the store is unavailable.
type KeyValueStore interface {
	// Get returns a value that runner does not change.
	Get(ctx context.Context, key string) (value []byte, found bool, err error)
	// Set may keep value, which is never nil.
	Set(ctx context.Context, key string, value []byte) error
	// Delete succeeds also if there is no such key.
	Delete(ctx context.Context, key string) error
	// CompareAndSwap is Set, in one step with a check that the key's value is old. An old
	// of nil, unlike an empty one, means that the key must not exist.
	CompareAndSwap(ctx context.Context, key string, old, value []byte) (swapped bool, err error)
	// Keys returns a page of about a thousand keys at most. The cursor is empty for the first page,
	// and next is empty after the last. A guest can pass any text as a cursor.
	Keys(ctx context.Context, cursor string) (keys []string, next string, err error)
}

// inputs translates the configuration.
func (c Config) inputs() app.Inputs {
	in := app.Inputs{
		Given: app.FromFields(c), Supplied: app.SuppliedStores(c.KeyValueStores), File: c.File, FileIsOptional: c.FileIsOptional, Env: os.LookupEnv,
	}
	if c.Adjust != nil {
		in.Adjust = func(found []app.Source) ([]app.Source, error) {
			adjusted, err := c.Adjust(convertAll(found, publicSource))
			return convertAll(adjusted, Source.internal), err
		}
	}
	return in
}

func convertAll[From, To any](list []From, convert func(From) To) (converted []To) {
	for _, item := range list {
		converted = append(converted, convert(item))
	}
	return converted
}
