package sqldb

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ncruces/go-sqlite3"
)

// The table in which a database records the migrations that it has had. It is part of each backup.
const (
	historyTable  = "_runner_migrations"
	createHistory = "CREATE TABLE IF NOT EXISTS " + historyTable + " (number INTEGER PRIMARY KEY, file TEXT NOT NULL, sha256 TEXT NOT NULL, applied_at TEXT NOT NULL)"
)

var errUnnumbered = errors.New("the name of a migration starts with its number, such as 0001_users.sql")

// Migrate applies those migrations that the database at path has not had, in order and each in a transaction of its own. It
// applies none if one that the database has had is different now. Those that only the database knows are a newer release's, and
// are left alone. Other processes may do the same at the same time.
func Migrate(ctx context.Context, path string, migrations []Migration, log *slog.Logger) error {
	if len(migrations) == 0 {
		return nil
	}
	c, err := OpenConsole(ctx, path)
	if err != nil {
		return err
	}
	defer c.Close()
	// The first look takes no lock, so that a database which is up to date need not be writable.
	pending, err := c.pendingOf(ctx, migrations)
	for err == nil && len(pending) > 0 {
		if err = c.beginMigration(ctx, log); err != nil {
			return fmt.Errorf("%s: %s cannot be applied: %s", path, pending[0].path, messageOf(err))
		}
		// Another process may have had the lock meanwhile.
		if pending, err = c.pendingOf(ctx, migrations); err != nil || len(pending) == 0 {
			break
		}
		start := time.Now()
		if err := c.apply(ctx, pending[0]); err != nil {
			return fmt.Errorf("%s: %s; nothing of it was applied to %s", pending[0].path, messageOf(err), path)
		}
		log.Info("migration applied", "file", pending[0].path, "duration", time.Since(start))
		pending = pending[1:]
	}
	return err
}

func (c *Console) pendingOf(ctx context.Context, migrations []Migration) ([]Migration, error) {
	digests := map[int64]string{}
	err := c.conn.Do(ctx, func() error {
		hasHistory := false
		err := c.conn.Query("SELECT 1 FROM sqlite_schema WHERE name = ?", func(*sqlite3.Stmt) error {
			hasHistory = true
			return nil
		}, historyTable)
		if err != nil || !hasHistory {
			return err
		}
		return c.conn.Query("SELECT number, sha256 FROM "+historyTable, func(row *sqlite3.Stmt) error {
			digests[row.ColumnInt64(0)] = row.ColumnText(1)
			return nil
		})
	})
	if err != nil {
		return nil, fmt.Errorf("%s: its table %s cannot be read: %s", c.path, historyTable, messageOf(err))
	}
	for _, m := range migrations {
		if digest, isApplied := digests[m.Number]; isApplied && digest != m.digest {
			return nil, fmt.Errorf("%s: has changed since it was applied to %s; put it back as it was, and make the change in a new migration", m.path, c.path)
		}
	}
	return slices.DeleteFunc(slices.Clone(migrations), func(m Migration) bool { return digests[m.Number] != "" }), nil
}

// beginMigration waits for the write lock however long that takes, since another process's migration may be a long one.
//
// Foreign keys are not enforced, which is SQLite's own advice for changing a schema. Otherwise dropping a table in order to make
// it anew would delete the rows that refer to it.
func (c *Console) beginMigration(ctx context.Context, log *slog.Logger) error {
	for hasTold := false; ; hasTold = true {
		err := c.conn.Do(ctx, func() error { return c.conn.Exec("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE") })
		if !errors.Is(err, sqlite3.BUSY) {
			return err
		}
		if !hasTold {
			log.Info("waiting for another process to let go of the database, in order to migrate it", "file", c.path)
		}
	}
}

// apply runs a migration in the transaction that has been begun, and commits that.
func (c *Console) apply(ctx context.Context, m Migration) error {
	before, err := c.countBrokenReferences(ctx)
	if err == nil {
		err = c.runWithinTransaction(ctx, m.script)
	}
	if err != nil {
		return err
	}
	after, err := c.countBrokenReferences(ctx)
	if err != nil {
		return err
	}
	if after > before {
		return fmt.Errorf("it leaves %d rows whose foreign keys refer to nothing; no delete cascades in a migration", after-before)
	}
	return c.conn.Do(ctx, func() error {
		if err := c.conn.Exec(createHistory); err != nil {
			return err
		}
		const record = "INSERT INTO " + historyTable + " VALUES (?, ?, ?, strftime('%Y-%m-%dT%H:%M:%SZ'))"
		if err := c.conn.Query(record, nil, m.Number, m.File, m.digest); err != nil {
			return err
		}
		return c.conn.Exec("COMMIT")
	})
}

// runWithinTransaction passes over a script's own BEGIN and COMMIT, which many tools write, and refuses its ROLLBACK.
func (c *Console) runWithinTransaction(ctx context.Context, script string) error {
	err := c.conn.SetAuthorizer(func(action sqlite3.AuthorizerActionCode, operation, _, _, _ string) sqlite3.AuthorizerReturnCode {
		switch {
		case action != sqlite3.AUTH_TRANSACTION:
			return sqlite3.AUTH_OK
		case operation == "ROLLBACK":
			return sqlite3.AUTH_DENY
		}
		return sqlite3.AUTH_IGNORE
	})
	if err == nil {
		err = c.Run(ctx, script, func([]string, []any) {})
	}
	if err != nil {
		return err
	}
	return c.conn.SetAuthorizer(nil)
}

// countBrokenReferences counts none if a foreign key names no key at all. SQLite cannot check such a schema, and a later
// migration must be able to mend it.
func (c *Console) countBrokenReferences(ctx context.Context) (count int64, _ error) {
	err := c.conn.Do(ctx, func() error {
		return c.conn.Query("SELECT count(*) FROM pragma_foreign_key_check", func(row *sqlite3.Stmt) error {
			count = row.ColumnInt64(0)
			return nil
		})
	})
	if errors.Is(err, sqlite3.ERROR) {
		return 0, nil
	}
	return count, err
}
