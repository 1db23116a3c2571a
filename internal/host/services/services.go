// Package services lists every service that guests can import, and starts them together. Each service is one package
// below this one, and [wasi.Service] says what such a package provides.
package services

import (
	"context"
	"slices"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/services/config"
	"github.com/runner/runner/internal/host/services/kv"
	"github.com/runner/runner/internal/host/services/logging"
	"github.com/runner/runner/internal/host/services/outgoing"
	"github.com/runner/runner/internal/host/services/postgres"
	"github.com/runner/runner/internal/host/services/sockets"
	"github.com/runner/runner/internal/host/services/sql"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/lifecycle"
)

// all is the one list of services. A new service is added here, and nowhere else.
var all = []wasi.Service{config.Service, outgoing.Service, sockets.Service, kv.Service, sql.Service, postgres.Service, logging.Service}

// Settings returns the rows of WASI itself and of every service. A row that two services share is there once.
func Settings() []*setting.Row {
	rows := slices.Clone(wasi.Settings)
	for _, service := range all {
		for _, row := range service.Settings {
			if !slices.Contains(rows, row) {
				rows = append(rows, row)
			}
		}
	}
	return rows
}

// Interfaces returns the bindings of every service.
func Interfaces() (interfaces []wasi.Interface) {
	for _, service := range all {
		interfaces = append(interfaces, service.Interfaces()...)
	}
	return interfaces
}

// Backends are the services of one server, plugin or command. They are safe for concurrent use.
type Backends []wasi.Backend

// Start starts every service with the app's settings. It opens nothing yet, so after an error there is nothing to close.
func Start(app setting.Values, process wasi.Process) (Backends, error) {
	var backends Backends
	for _, service := range all {
		if service.Start == nil {
			continue
		}
		backend, err := service.Start(app, process)
		if err != nil {
			return nil, err
		}
		backends = append(backends, backend)
	}
	return backends, nil
}

// Grant returns all that a module with these settings can reach.
func (b Backends) Grant(module setting.Values) *wasi.Grants {
	grants := wasi.NewGrants(module)
	for _, backend := range b {
		grants.OfServices = append(grants.OfServices, backend.Grant(module))
	}
	return grants
}

// Prepare calls [wasi.Backend.Prepare] for every service, until one fails.
func (b Backends) Prepare(ctx context.Context, app setting.Values) error {
	for _, backend := range b {
		if backend.Prepare == nil {
			continue
		}
		if err := backend.Prepare(ctx, app); err != nil {
			return err
		}
	}
	return nil
}

// Keep calls [wasi.Backend.Keep] for every service.
func (b Backends) Keep(ctx context.Context, modules []setting.Values) (health []*lifecycle.Health) {
	for _, backend := range b {
		if backend.Keep != nil {
			health = append(health, backend.Keep(ctx, modules)...)
		}
	}
	return health
}

// Close closes all connections, and leaves each store and database whole in its one file.
func (b Backends) Close() {
	for _, backend := range b {
		if backend.Close != nil {
			backend.Close()
		}
	}
}
