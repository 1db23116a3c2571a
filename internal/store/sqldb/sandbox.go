package sqldb

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/store/fts4"
	"github.com/runner/runner/internal/store/sqlite"
)

// What one connection of a guest's may take.
const (
	// MaxResult bounds the rows of a statement, and so each value too.
	MaxResult    = 16 << 20
	MaxStatement = 1 << 20
)

// The pragmas that a guest may use. Others could name files, lift limits or weaken what other guests rely on.
var (
	// These read the schema or the data, or change only the guest's own file.
	harmlessPragmas = strings.Fields(`table_info table_xinfo table_list index_list index_info index_xinfo foreign_key_list foreign_key_check
		integrity_check quick_check user_version application_id optimize function_list collation_list module_list compile_options
		page_count freelist_count data_version`)
	// These change how the connection behaves.
	personalPragmas = strings.Fields(`foreign_keys defer_foreign_keys recursive_triggers case_sensitive_like query_only legacy_alter_table
		ignore_check_constraints analysis_limit`)
	// These may be read. Libraries set them as they connect, so that is passed over and not refused.
	hostsPragmas = slices.Concat(answeringPragmas, strings.Fields(`synchronous cache_size temp_store encoding auto_vacuum page_size
		schema_version`))
	// These are the host's pragmas that return their value when they are set too.
	answeringPragmas = strings.Fields(`journal_mode busy_timeout mmap_size wal_autocheckpoint journal_size_limit max_page_count`)
)

// emptyValue matches the end of a pragma that is set to the empty string.
var emptyValue = lazy.Regexp(`[=(]\s*(''|"")`)

// A guestConn reaches its own file and no other.
type guestConn struct {
	*fileConn
	file sqlite.Stamp
	// log is the connection's write-ahead log. A read-only connection has one that stands for no file.
	log *sqlite.Log
	// isPersonal says that it has settings or temporary tables of one guest's, and usesTemp that it may have such tables.
	isPersonal, usesTemp bool
	// isPreparing is set while the guest's own text is compiled. If that is one of the host's pragmas, it is noted in pragma.
	isPreparing bool
	pragma      *hostsPragma
}

type hostsPragma struct {
	schema, name string
	hasValue     bool
}

// confine sets the limits that SQLite itself enforces, and the authorizer. A negative maxSize means no limit.
func (c *guestConn) confine(maxSize int64) (err error) {
	if c.log = new(sqlite.Log); c.whyReadOnly == nil {
		if c.log, err = c.Log(); err != nil {
			return err
		}
	}
	settings := "PRAGMA temp_store=MEMORY;"
	err = c.Query("PRAGMA page_size", func(row *sqlite3.Stmt) error {
		if maxSize >= 0 {
			settings += fmt.Sprint("PRAGMA max_page_count=", max(maxSize/row.ColumnInt64(0), 1))
			c.log.Limit = hardLogLimit(maxSize)
		}
		return nil
	})
	c.Limit(sqlite3.LIMIT_ATTACHED, 0)
	c.Limit(sqlite3.LIMIT_LENGTH, MaxResult)
	c.Limit(sqlite3.LIMIT_SQL_LENGTH, MaxStatement)
	_, notDefensive := c.Config(sqlite3.DBCONFIG_DEFENSIVE, true)
	return errors.Join(err, notDefensive, c.Exec(settings), c.SetAuthorizer(c.authorize))
}

// softLogLimit is the size of the write-ahead log past which no transaction may start to write.
func softLogLimit(maxSize int64) int64 { return max(maxSize, sqlite.KeptLogSize) }

// hardLogLimit is the size that the log never passes. It lets a transaction that starts just within the soft limit
// rewrite a full database. Each page has a header in the log, which adds less than a sixteenth.
func hardLogLimit(maxSize int64) int64 {
	maxSize = min(maxSize, 1<<60) // The sum must not overflow.
	return softLogLimit(maxSize) + maxSize + maxSize/16
}

// makeRoomInLog empties a write-ahead log that has passed its soft limit, or else fails with SQLITE_FULL.
// Readers that overlap without end keep SQLite from ever starting the log over by itself.
func (c *guestConn) makeRoomInLog(maxSize int64) error {
	if maxSize < 0 || c.whyReadOnly != nil || c.TxnState("main") == sqlite3.TXN_WRITE {
		return nil //nolint:nilerr // whyReadOnly is a state, and the statement will fail by itself.
	}
	if log, err := sqlite.StampOf(c.path + sqlite.LogSuffix); err != nil || log.Size <= softLogLimit(maxSize) {
		return err
	}
	_, _, err := c.WALCheckpoint("main", sqlite3.CHECKPOINT_TRUNCATE)
	if errors.Is(err, sqlite3.BUSY) || errors.Is(err, sqlite3.LOCKED) {
		return sqlite3.FULL
	}
	c.log.DiskFailed = errors.Is(err, sqlite3.FULL)
	return err
}

// prepare compiles a guest's statement, and reports whether SQLite expects it to write. It returns nil if there is nothing to run.
//
// One of the host's pragmas is never run as the guest wrote it, because the authorizer cannot
// tell an empty value from none. If it should return a row, a statement that only reads takes its place.
func (c *guestConn) prepare(sql string) (_ *sqlite3.Stmt, isWrite bool, _ error) {
	if len(sql) > MaxStatement {
		return nil, false, sqlite3.TOOBIG
	}
	c.isPreparing, c.pragma = true, nil
	statement, err := c.Statement(sql)
	c.isPreparing = false
	if statement == nil || c.pragma == nil {
		return statement, statement != nil && !statement.ReadOnly(), err
	}
	c.Discard(statement)
	if isSet := c.pragma.hasValue || emptyValue().MatchString(sql); isSet && !slices.Contains(answeringPragmas, c.pragma.name) {
		return nil, false, nil
	}
	statement, _, err = c.Prepare("PRAGMA " + sqlite3.QuoteIdentifier(cmp.Or(c.pragma.schema, "main")) + "." + c.pragma.name)
	return statement, false, err
}

func (c *guestConn) authorize(action sqlite3.AuthorizerActionCode, subject, argument, schema, trigger string) sqlite3.AuthorizerReturnCode {
	switch action {
	case sqlite3.AUTH_ATTACH, sqlite3.AUTH_DETACH: // VACUUM attaches a file too.
		return sqlite3.AUTH_DENY
	case sqlite3.AUTH_READ:
		return sqlite3.AUTH_OK
	}
	if isModulesOwn := c.ModuleCalls > 0 && trigger == ""; !isModulesOwn && c.changesShadowTable(action, subject, argument, schema) {
		return sqlite3.AUTH_DENY
	}
	c.usesTemp = c.usesTemp || strings.EqualFold(schema, "temp")
	// A trigger in the temporary schema may be reported under its table's.
	c.isPersonal = c.isPersonal || c.usesTemp || action == sqlite3.AUTH_CREATE_TRIGGER
	if action == sqlite3.AUTH_PRAGMA {
		return c.authorizePragma(strings.ToLower(subject), argument, schema)
	}
	return sqlite3.AUTH_OK
}

// changesShadowTable does for the data of FTS3 and FTS4 tables what defensive mode does for that of SQLite's own modules.
func (c *guestConn) changesShadowTable(action sqlite3.AuthorizerActionCode, subject, argument, schema string) bool {
	switch action {
	case sqlite3.AUTH_INSERT, sqlite3.AUTH_UPDATE, sqlite3.AUTH_DELETE, sqlite3.AUTH_DROP_TABLE, sqlite3.AUTH_DROP_TEMP_TABLE:
		return fts4.IsShadowTable(c.Conn, schema, subject)
	case sqlite3.AUTH_ALTER_TABLE:
		return fts4.IsShadowTable(c.Conn, subject, argument)
	case sqlite3.AUTH_CREATE_INDEX, sqlite3.AUTH_CREATE_TEMP_INDEX, sqlite3.AUTH_CREATE_TRIGGER, sqlite3.AUTH_CREATE_TEMP_TRIGGER:
		// A temporary trigger may be on a table of either schema.
		return fts4.IsShadowTable(c.Conn, schema, argument) || fts4.IsShadowTable(c.Conn, "main", argument)
	}
	return false
}

func (c *guestConn) authorizePragma(name, argument, schema string) sqlite3.AuthorizerReturnCode {
	switch {
	case slices.Contains(harmlessPragmas, name):
	case slices.Contains(personalPragmas, name):
		c.isPersonal = true
	case !slices.Contains(hostsPragmas, name):
		return sqlite3.AUTH_DENY
	case c.isPreparing:
		c.pragma = &hostsPragma{schema, name, argument != ""}
		return sqlite3.AUTH_IGNORE
	case argument != "": // What remains is SQLite's own reading of a pragma, as for the table pragma_encoding.
		return sqlite3.AUTH_DENY
	}
	return sqlite3.AUTH_OK
}
