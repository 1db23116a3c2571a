// Package sql is the SQLite service, in the three versions of Spin's interface. Package sqldb has the databases behind it.
//
// A guest can open only the databases that its module was granted. All statements of one request share a session, which
// rolls back their transactions when the request ends. Rows are charged to the guest's budget as they are read.
package sql

import (
	"context"
	"log/slog"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/store/sqldb"
	"github.com/runner/runner/internal/store/sqlite"
)

// Service is the SQLite service.
var Service = wasi.Service{
	Settings:   []*setting.Row{Databases.Row, MaxSize.Row, MaxMemory.Row, Migrations.Row, sqlite.DataDir.Row},
	Interfaces: interfaces,
	Start:      start,
}

// The service's settings.
var (
	Databases = setting.DefineText(setting.Row{
		Name: "sqlite", Field: "Grants.SQLite", Shape: setting.Repeated, Places: setting.ForModule,
		Help: "grant the SQL database `NAME`",
	}, sqldb.ParseName)
	MaxSize = setting.Size(setting.Row{
		Name: "sqlite-max-size", Field: "MaxDatabaseSize", Places: setting.ForApp, Default: "1GiB",
		Help: "let guests grow a database to at most `SIZE`; 0 for no limit",
	})
	MaxMemory = setting.Size(setting.Row{
		Name: "sqlite-max-memory", Field: "MaxDatabaseMemory", Places: setting.ForApp, Default: "64MiB",
		Help: "give each of a guest's SQL connections at most `SIZE` for sorts and temporary tables",
	}, sqldb.CheckMaxMemory)
	Migrations = setting.Define(setting.Row{
		Name: "migrations", Field: "Migrations", Shape: setting.Repeated, MayBeSingle: true, Places: setting.ForApp, Reloads: true,
		Help: "apply the numbered .sql files in `DIR` to the default database before serving, or as NAME=DIR to another",
	}, func(given setting.Given) (sqldb.MigrationFolder, error) {
		return sqldb.ParseMigrationFolder(given.Text, given.Folder)
	})
)

var typeSQLConnection = wasi.NewResourceType(1 << 15)

// A grant is the databases that one module may open.
type grant struct {
	names []sqldb.Name
	from  *sqldb.Databases
}

func start(app setting.Values, process wasi.Process) (wasi.Backend, error) {
	databases := sqldb.NewDatabases(sqlite.DataDir.In(app), setting.ZeroIsUnlimited(MaxSize.In(app)), process.Log)
	return wasi.Backend{
		Grant: func(module setting.Values) any { return &grant{Databases.All(module), databases} },
		Prepare: func(ctx context.Context, now setting.Values) error {
			return migrate(ctx, Migrations.All(now), sqlite.DataDir.In(app), process.Log)
		},
		Keep: func(ctx context.Context, modules []setting.Values) []*lifecycle.Health {
			var granted []sqldb.Name
			for _, module := range modules {
				granted = append(granted, Databases.All(module)...)
			}
			return databases.Keep(ctx, granted)
		},
		Close: func() { _ = databases.Close() }, // What was committed is on disk already.
	}, databases.LimitMemory(MaxMemory.In(app))
}

// migrate reads every folder before it changes any database.
func migrate(ctx context.Context, folders []sqldb.MigrationFolder, dataDir string, log *slog.Logger) (err error) {
	migrations := make([][]sqldb.Migration, len(folders))
	for i, folder := range folders {
		if migrations[i], err = folder.Read(); err != nil {
			return err
		}
	}
	for i, folder := range folders {
		if err := sqldb.Migrate(ctx, folder.Database.In(dataDir), migrations[i], log.With("database", folder.Database)); err != nil {
			return err
		}
	}
	return nil
}

// sessionOf returns the request's session with its databases.
func sessionOf(h *wasi.Host) *sqldb.Session {
	return wasi.ForRequest(h, func(h *wasi.Host) *sqldb.Session { return sqldb.NewSession(h.Context()) })
}
