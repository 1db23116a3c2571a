package plugin

import (
	"log/slog"

	"github.com/runner/runner/runner"
)

// Config says what a plugin may use. The zero value grants nothing but clocks and random numbers.
type Config struct {
	// Imports are the program's functions, each under the name that the guest imports: "log" for one of
	// the world's own, "example:host/files#[method]file.size" for one of an interface, or "env#log" for
	// a core module's. An interface without a version stands for every version, and one with a version
	// for those that are compatible. One that runner has too is replaced as a whole.
	Imports map[string]any
	// StubImports loads a guest that imports what nobody provides. Calling that fails the call.
	StubImports bool

	// Limits are those of a server, with its defaults. Timeout is for each call. MaxConcurrent counts the
	// plugin's open instances. MaxBody bounds what a guest passes to Go in one call, apart from streams.
	Limits runner.Limits
	Grants runner.Grants

	// These are as in [runner.Config].
	DataDir                string
	MaxStoreSize           int64
	MaxDatabaseSize        int64
	MaxDatabaseMemory      int64
	KeyValueStores         map[string]runner.KeyValueStore
	OutboundProxy          string
	MaxPostgresConnections int
	PostgresCA             string

	// Logger gets what guests print and log, with the context of their call. It defaults to [slog.Default].
	Logger *slog.Logger
}
