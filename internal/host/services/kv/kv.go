// Package kv is the key-value service: both drafts of wasi:keyvalue, and Spin's two interfaces. They all work on one
// kind of handle, the bucket, and package keyvalue has the stores behind it.
//
// A guest can open only the stores that its module was granted. What a call holds in memory, such as a cursor or a page
// of keys, is charged to the guest's budget until the guest lets go of it.
package kv

import (
	"context"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/store/sqlite"
)

// Service is the key-value service.
var Service = wasi.Service{
	Settings:   []*setting.Row{Stores.Row, MaxSize.Row, sqlite.DataDir.Row},
	Interfaces: func() []wasi.Interface { return slices.Concat(wasiInterfaces(), spinInterfaces()) },
	Start:      start,
}

// The service's settings.
var (
	Stores = setting.DefineText(setting.Row{
		Name: "keyvalue", Field: "Grants.KeyValue", Shape: setting.Repeated, Places: setting.ForModule, Redact: redactLocation,
		Help: "grant the store `NAME`, or NAME=redis://HOST, or NAME=memory:",
	}, keyvalue.ParseGrant)
	MaxSize = setting.Size(setting.Row{
		Name: "keyvalue-max-size", Field: "MaxStoreSize", Places: setting.ForApp, Default: "1GiB",
		Help: "let an embedded store hold at most `SIZE`; 0 for no limit",
	})
	// Supplied holds the stores of a Go program, which no text can give.
	Supplied = setting.Of[map[string]keyvalue.Supplied]{Row: &setting.Row{Name: "supplied-stores", Field: "KeyValueStores"}}
)

// A bucket is cheap to hold. A compare-and-swap keeps a whole value, so there may be fewer of those.
var typeBucket, typeCAS = wasi.NewResourceType(1 << 15), wasi.NewResourceType(1 << 12)

func redactLocation(text string) string {
	if name, location, hasLocation := strings.Cut(text, "="); hasLocation {
		return name + "=" + setting.RedactURL(location)
	}
	return text
}

// A grant is the stores that one module may open.
type grant struct {
	stores []keyvalue.Grant
	from   *keyvalue.Stores
}

// NewStores returns the stores that an app's settings describe.
func NewStores(app setting.Values, process wasi.Process) *keyvalue.Stores {
	stores := keyvalue.NewStores(sqlite.DataDir.In(app), setting.ZeroIsUnlimited(MaxSize.In(app)), process.Log)
	stores.Env = process.Env
	return stores
}

func start(app setting.Values, process wasi.Process) (wasi.Backend, error) {
	stores := NewStores(app, process)
	return wasi.Backend{
		Grant: func(module setting.Values) any { return &grant{Stores.All(module), stores} },
		Keep: func(ctx context.Context, modules []setting.Values) []*lifecycle.Health {
			var granted []keyvalue.Grant
			for _, module := range modules {
				granted = append(granted, Stores.All(module)...)
			}
			return stores.Keep(ctx, granted)
		},
		Close: func() { _ = stores.Close() }, // What was acknowledged is on disk already.
	}, stores.Supply(Supplied.In(app))
}
