package grant

import (
	"errors"
	"log/slog"

	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/wasi"
)

// Options say where grants lead. The fields are as in runner.Config.
type Options struct {
	DataDir                       string
	MaxStoreSize, MaxDatabaseSize int64
	MaxDatabaseMemory             int64
	KeyValueStores                map[string]keyvalue.Supplied
	OutboundProxy                 string
	Log                           *slog.Logger
}

// Backends are the connections and files that all guests of one server, plugin or command share.
type Backends struct {
	Client    *outbound.Client
	Stores    *keyvalue.Stores
	Databases *sqldb.Databases
}

// NewBackends opens nothing yet.
func NewBackends(o Options) (Backends, error) {
	proxy, err := outbound.ParseProxy(o.OutboundProxy)
	if err != nil {
		return Backends{}, err
	}
	b := Backends{outbound.NewClient(proxy), keyvalue.NewStores(o.DataDir, o.MaxStoreSize, o.Log), sqldb.NewDatabases(o.DataDir, o.MaxDatabaseSize, o.Log)}
	return b, errors.Join(b.Stores.Supply(o.KeyValueStores), b.Databases.LimitMemory(o.MaxDatabaseMemory))
}

// Behind returns grants that lead to the backends.
func (b Backends) Behind(g wasi.Grants) wasi.Grants {
	g.Client, g.Stores, g.Databases = b.Client, b.Stores, b.Databases
	return g
}

// Close leaves each store and database whole in its one file.
func (b Backends) Close() {
	b.Client.Close()
	_ = b.Stores.Close() // What was acknowledged is on disk already.
	b.Databases.Close()
}

// Supplied converts a map of runner.KeyValueStore, which this package cannot name.
func Supplied[S keyvalue.Supplied](stores map[string]S) map[string]keyvalue.Supplied {
	converted := make(map[string]keyvalue.Supplied, len(stores))
	for name, store := range stores {
		converted[name] = store
	}
	return converted
}
