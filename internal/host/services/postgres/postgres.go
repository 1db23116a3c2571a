// Package postgres is the PostgreSQL service, in the versions of Spin's interface from 2.0 to 4.2. Package store/postgres has
// the connections behind it.
//
// A guest brings its own connection string, and may open it only if a postgres:// rule allows its host and port. Each version
// of a module has a pool of its own. Rows are charged to the guest's budget as they are read.
package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/store/postgres"
)

// Service is the PostgreSQL service.
var Service = wasi.Service{
	Settings:   []*setting.Row{outbound.AllowHost.Row, MaxConnections.Row, Roots.Row},
	Interfaces: interfaces,
	Start:      start,
}

// The service's settings.
var (
	MaxConnections = setting.Count(setting.Row{
		Name: "postgres-max-connections", Field: "MaxPostgresConnections", Places: setting.ForModule, Default: "16",
		Help: "keep at most `N` connections to PostgreSQL for each module",
	}, 1)
	// Roots has the certificates as its value.
	Roots = setting.Define(setting.Row{
		Name: "postgres-ca", Field: "PostgresCA", Places: setting.ForModule, OnServer: true,
		Help: "check PostgreSQL's certificate against the roots in `FILE`, in place of the system's",
	}, readRoots)
)

func readRoots(given setting.Given) (string, error) {
	if given.Text == "" {
		return "", nil
	}
	text, err := textfile.Read(given.Path())
	if err != nil {
		return "", err
	}
	if err := postgres.CheckRoots(string(text)); err != nil {
		return "", fmt.Errorf("%s: %w", given.Path(), err)
	}
	return string(text), nil
}

// A connection is bounded by its module's pool while it is open, and the handle of one that is not holds only its address.
var typeConnection, typeBuilder = wasi.NewResourceType(1 << 12), wasi.NewResourceType(1 << 12)

// A grant is where one module may connect, and the connections that only it uses.
type grant struct {
	rules []outbound.Rule
	roots string
	pool  *postgres.Pool
}

func start(setting.Values, wasi.Process) (wasi.Backend, error) {
	pools := &postgres.Pools{}
	return wasi.Backend{
		Grant: func(module setting.Values) any {
			return &grant{outbound.AllowHost.All(module), Roots.In(module), pools.NewPool(MaxConnections.In(module))}
		},
		// Only guests know the addresses, so there is nothing to open ahead of them, and nothing for readiness to follow.
		Keep: func(context.Context, []setting.Values) []*lifecycle.Health {
			pools.Flush()
			return nil
		},
		Close: pools.Close,
	}, nil
}

// sessionOf returns the request's session with its pool.
func sessionOf(h *wasi.Host) *postgres.Session {
	return wasi.ForRequest(h, func(h *wasi.Host) *postgres.Session { return postgres.NewSession(h.Context()) })
}

// A failure is an error whose case in the interface is known.
type failure struct {
	kind string
	error
}

// The cases of the interface's error.
const (
	connectionFailed = "connection-failed"
	badParameter     = "bad-parameter"
	queryFailed      = "query-failed"
	conversionFailed = "value-conversion-failed"
	otherFailure     = "other"
)

func (f failure) Unwrap() error { return f.error }

func kindOf(err error) string {
	if known, isKnown := errors.AsType[failure](err); isKnown {
		return known.kind
	}
	if _, isUnsent := errors.AsType[postgres.ConnectError](err); isUnsent {
		return connectionFailed
	}
	return queryFailed
}
