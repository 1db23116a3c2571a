package fts4

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/store/sqlite"
)

// A table is one full-text table on one connection. After the user's columns it has
// three hidden ones: one with the table's own name, docid, and a language id that is always 0.
type table struct {
	*module
	options
	schema, name string
	indexed      []int
	// statements are found by their text before [table.expand]. All are reset between calls from SQLite.
	statements map[string]*sqlite3.Stmt
	// isBusy is set during a call from SQLite, and hasWritten once that call has changed something that it must finish.
	isBusy, hasWritten bool
}

func (m *module) constructor(isNew bool) sqlite3.VTabConstructor[*table] {
	return func(_ *sqlite3.Conn, moduleName, schema, name string, arguments ...string) (*table, error) {
		t := &table{module: m, schema: schema, name: name, statements: map[string]*sqlite3.Stmt{}}
		return t, t.run(func() {
			t.options = parseOptions(moduleName, arguments)
			t.declare()
			if isNew {
				t.createShadowTables()
			}
		})
	}
}

func (t *table) declare() {
	if len(t.columns) == 0 && t.isExternal {
		all, _, err := t.conn.Prepare(t.expand("SELECT * FROM {content}"))
		check(err)
		for i := range all.ColumnCount() {
			t.columns = append(t.columns, all.ColumnName(i))
		}
		check(all.Close())
	} else if len(t.columns) == 0 {
		t.columns = []string{"content"}
	}
	t.indexed = t.indexedColumns()
	columns := t.joinColumns(func(_ int, name string) string { return sqlite3.QuoteIdentifier(name) })
	check(t.conn.VTabConfig(sqlite3.VTAB_CONSTRAINT_SUPPORT, true))
	check(t.conn.VTabConfig(sqlite3.VTAB_INNOCUOUS))
	check(t.conn.DeclareVTab("CREATE TABLE x(" + columns + ", " + sqlite3.QuoteIdentifier(t.name) + " HIDDEN, docid HIDDEN, __langid HIDDEN)"))
}

func (t *table) joinColumns(format func(i int, name string) string) string {
	parts := make([]string, len(t.columns))
	for i, name := range t.columns {
		parts[i] = format(i, name)
	}
	return strings.Join(parts, ", ")
}

// storedColumn returns a column's quoted name in the table that has the rows.
func (t *table) storedColumn(i int, name string) string {
	if !t.isExternal {
		name = fmt.Sprint("c", i, name)
	}
	return sqlite3.QuoteIdentifier(name)
}

func (t *table) createShadowTables() {
	sql := `CREATE TABLE {segments}(blockid INTEGER PRIMARY KEY, block BLOB);
CREATE TABLE {segdir}(level INTEGER,idx INTEGER,start_block INTEGER,leaves_end_block INTEGER,end_block INTEGER,root BLOB,PRIMARY KEY(level, idx));`
	if t.hasDocsize {
		sql += "CREATE TABLE {docsize}(docid INTEGER PRIMARY KEY, size BLOB);"
	}
	if t.isFTS4 {
		sql += "CREATE TABLE {stat}(id INTEGER PRIMARY KEY, value BLOB);"
	}
	if !t.isExternal {
		check(t.conn.Exec(t.expand("CREATE TABLE {content}") + "(docid INTEGER PRIMARY KEY, " + t.joinColumns(t.storedColumn) + ")"))
	}
	check(t.conn.Exec(t.expand(sql)))
}

// shadowTables returns the suffixes of those that exist. SQLite adds T_stat to an FTS3 table that it merges step by step.
func (t *table) shadowTables() (suffixes []string) {
	for _, suffix := range []string{"content", "segments", "segdir", "docsize", "stat"} {
		if (suffix != "content" || !t.isExternal) && hasColumn(t.conn, t.schema, t.name+"_"+suffix, shadowKeys[suffix]) {
			suffixes = append(suffixes, suffix)
		}
	}
	return suffixes
}

// Destroy implements DROP TABLE.
func (t *table) Destroy() error {
	err := t.run(func() {
		for _, suffix := range t.shadowTables() {
			check(t.conn.Exec(t.expand("DROP TABLE {" + suffix + "}")))
		}
	})
	if err != nil { // The library forgets the table even so, while SQLite goes on using it.
		t.conn.MarkBroken()
	}
	return err
}

// Rename implements ALTER TABLE RENAME, after which SQLite connects to the table anew.
func (t *table) Rename(name string) error {
	return t.run(func() {
		for _, suffix := range t.shadowTables() {
			check(t.conn.Exec(t.expand("ALTER TABLE {"+suffix+"} RENAME TO ") + sqlite3.QuoteIdentifier(name+"_"+suffix)))
			t.hasWritten = true
		}
	})
}

// Close frees the table's statements. It is also called while a broken connection is freed, and must then not call
// SQLite.
func (t *table) Close() error {
	if !t.conn.IsBroken() {
		for _, statement := range t.statements {
			_ = statement.Close()
		}
	}
	clear(t.statements)
	return nil
}

// run does the work of one call from SQLite. It frees the call's temporary memory, returns a [failure] as an error, and
// undoes a change that was left half done.
func (t *table) run(work func()) error {
	if t.isBusy {
		return fmt.Errorf("the full-text table %s is used by its own content", t.name)
	}
	temporary := t.temporary
	t.isBusy, t.hasWritten = true, false
	t.conn.ModuleCalls++
	err := catch(work)
	t.conn.ModuleCalls--
	t.isBusy, t.temporary = false, temporary
	if err == nil {
		return nil
	}
	for _, statement := range t.statements {
		_, _ = statement.Reset(), statement.ClearBindings()
	}
	if t.hasWritten {
		return t.undo(err)
	}
	return err
}

// undo makes sure that half a change is never committed, if need be by rolling back the transaction. SQLite cannot take
// back a statement that writes one row in a transaction, since it expects that to fail before it has written anything.
func (t *table) undo(err error) error {
	if errors.Is(err, sqlite3.CONSTRAINT) { // OR IGNORE and OR FAIL would keep the half.
		err = errDamaged
	}
	// For an interrupt and for a full database, SQLite itself takes back as much as it must.
	if t.conn.GetAutocommit() || errors.Is(err, sqlite3.INTERRUPT) || errors.Is(err, sqlite3.FULL) {
		return err
	}
	if rollback := t.conn.Exec("ROLLBACK"); rollback != nil {
		return rollback
	}
	return fmt.Errorf("%w; the transaction has been rolled back", err)
}

// expand replaces {content}, {segdir} and so on with the names of the shadow tables, and {row} with the docid and the
// columns of a table called x.
func (t *table) expand(sql string) string {
	qualified := func(name string) string {
		return sqlite3.QuoteIdentifier(t.schema) + "." + sqlite3.QuoteIdentifier(name)
	}
	names := []string{"{row}", "x.rowid, " + t.joinColumns(func(i int, name string) string { return "x." + t.storedColumn(i, name) })}
	if t.isExternal {
		names = append(names, "{content}", qualified(t.contentTable))
	}
	for suffix := range shadowKeys {
		names = append(names, "{"+suffix+"}", qualified(t.name+"_"+suffix))
	}
	return strings.NewReplacer(names...).Replace(sql)
}

// statement returns a prepared statement that stays the table's. Any parameters are bound to it.
func (t *table) statement(sql string, parameters ...any) *sqlite3.Stmt {
	statement := t.statements[sql]
	if statement == nil {
		var err error
		statement, _, err = t.conn.Prepare(t.expand(sql))
		check(err)
		t.statements[sql] = statement
	}
	if len(parameters) > 0 {
		check(sqlite.Bind(statement, parameters))
	}
	return statement
}

// forEach runs a statement to its end, and calls visit at each row.
func forEach(statement *sqlite3.Stmt, visit func(row *sqlite3.Stmt)) {
	for statement.Step() {
		visit(statement)
	}
	check(statement.Err())
	check(statement.Reset())
	check(statement.ClearBindings())
}

// integer returns the value of a query for one number, or 0 for NULL.
func (t *table) integer(sql string, parameters ...any) (value int64) {
	forEach(t.statement(sql, parameters...), func(row *sqlite3.Stmt) { value = row.ColumnInt64(0) })
	return value
}

func (t *table) write(sql string, parameters ...any) {
	forEach(t.statement(sql, parameters...), nil)
	t.hasWritten = true
}
