package sqldb

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/sqlite"
)

// What one connection of a guest's may take.
const (
	MaxMemory = 64 << 20
	// MaxResult bounds the rows of a statement, and so each value too.
	MaxResult    = 16 << 20
	MaxStatement = 1 << 20
)

// The pragmas that a guest may use. Others could name files, lift limits or weaken what other guests rely on.
var (
	// These read the schema or the data, or change only the guest's own file.
	harmlessPragmas = strings.Fields(`table_info table_xinfo table_list index_list index_info index_xinfo foreign_key_list foreign_key_check
		integrity_check quick_check user_version application_id optimize function_list collation_list module_list compile_options
		page_size page_count freelist_count data_version`)
	// These change how the connection behaves.
	personalPragmas = strings.Fields(`foreign_keys defer_foreign_keys recursive_triggers case_sensitive_like query_only legacy_alter_table
		ignore_check_constraints analysis_limit`)
	// These may be read. Libraries set them as they connect, so that is passed over and not refused.
	hostsPragmas = strings.Fields(`journal_mode synchronous busy_timeout cache_size temp_store mmap_size encoding auto_vacuum
		wal_autocheckpoint journal_size_limit max_page_count schema_version`)
)

// A guestConn reaches its own file and no other.
type guestConn struct {
	*sqlite.Conn
	// path is that of the file itself, not of a link to it.
	path string
	file sqlite.Stamp
	// isPersonal says that it has settings or temporary tables of one guest's.
	isPersonal bool
	// user is the connection of a guest's that is executing a statement on it.
	user *Connection
}

func openForGuests(ctx context.Context, path string, maxSize int64) (*guestConn, error) {
	c := &guestConn{path: sqlite.Resolve(path)}
	before, err := sqlite.StampOf(path)
	if err != nil {
		return nil, err
	}
	if c.Conn, err = open(ctx, c.path, MaxMemory); err != nil {
		return nil, err
	}
	err = c.Do(ctx, func() error { return c.confine(maxSize) })
	if c.file, _ = sqlite.StampOf(path); err == nil && before.Exists() && !before.IsSameFile(c.file) {
		err = errReplaced
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *guestConn) confine(maxSize int64) error {
	settings := "PRAGMA temp_store=MEMORY;"
	err := c.Query("PRAGMA page_size", func(row *sqlite3.Stmt) error {
		if maxSize >= 0 {
			settings += fmt.Sprint("PRAGMA max_page_count=", max(maxSize/row.ColumnInt64(0), 1))
		}
		return nil
	})
	c.Limit(sqlite3.LIMIT_ATTACHED, 0)
	c.Limit(sqlite3.LIMIT_LENGTH, MaxResult)
	c.Limit(sqlite3.LIMIT_SQL_LENGTH, MaxStatement)
	_, notDefensive := c.Config(sqlite3.DBCONFIG_DEFENSIVE, true)
	// SQLite's own counts would show what the connection did for earlier guests.
	count := func(name string, read func(*Connection) int64) error {
		return c.CreateFunction(name, 0, sqlite3.INNOCUOUS, func(call sqlite3.Context, _ ...sqlite3.Value) { call.ResultInt64(read(c.user)) })
	}
	return errors.Join(err, notDefensive, c.Exec(settings), c.SetAuthorizer(c.authorize),
		count("changes", func(user *Connection) int64 { return user.changes.Load() }),
		count("total_changes", func(user *Connection) int64 { return user.totalChanges }))
}

func (c *guestConn) authorize(action sqlite3.AuthorizerActionCode, subject, argument, schema, _ string) sqlite3.AuthorizerReturnCode {
	switch action {
	case sqlite3.AUTH_ATTACH, sqlite3.AUTH_DETACH: // VACUUM attaches a file too.
		return sqlite3.AUTH_DENY
	case sqlite3.AUTH_PRAGMA:
		return c.authorizePragma(strings.ToLower(subject), argument, schema)
	case sqlite3.AUTH_READ:
	default: // A trigger in the temporary schema may be reported under its table's.
		c.isPersonal = c.isPersonal || schema == "temp" || action == sqlite3.AUTH_CREATE_TRIGGER
	}
	return sqlite3.AUTH_OK
}

func (c *guestConn) authorizePragma(name, argument, schema string) sqlite3.AuthorizerReturnCode {
	switch {
	case slices.Contains(harmlessPragmas, name):
		c.isPersonal = c.isPersonal || strings.EqualFold(schema, "temp")
	case slices.Contains(personalPragmas, name):
		c.isPersonal = true
	case !slices.Contains(hostsPragmas, name):
		return sqlite3.AUTH_DENY
	case argument != "" || c.user != nil && c.user.mayAssign:
		return sqlite3.AUTH_IGNORE
	}
	return sqlite3.AUTH_OK
}
