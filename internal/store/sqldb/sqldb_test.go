package sqldb

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/internal/store/sqlite"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

// A guest has one connection in one request.
type guest struct {
	*testing.T
	*Connection
	session *Session
}

func newDatabase(t *testing.T, maxSize int64) *Database {
	all := NewDatabases(t.TempDir(), maxSize, slog.New(slog.DiscardHandler))
	t.Cleanup(func() { _ = all.Close() })
	return all.Open(DefaultName)
}

func newGuest(t *testing.T, d *Database) guest {
	g := guest{t, d.Connect(), NewSession(context.Background())}
	t.Cleanup(g.session.Close)
	return g
}

func (g guest) try(sql string, parameters ...any) string {
	result, err := g.Execute(g.session.Context(), g.session, sql, parameters, anySize)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(result.Rows)
}

func (g guest) wants(sql, want string, parameters ...any) {
	g.Helper()
	if got := g.try(sql, parameters...); !strings.Contains(got, want) {
		g.Errorf("%.100s: got %.200q, want %q", sql, got, want)
	}
}

func (g guest) runs(statements ...string) {
	g.Helper()
	for _, sql := range statements {
		g.wants(sql, "[]")
	}
}

func TestSQLReachesNoOtherFile(t *testing.T) {
	d := newDatabase(t, 0)
	g, other := newGuest(t, d), filepath.Join(t.TempDir(), "other")
	g.runs("CREATE TABLE t(x)")
	for _, sql := range []string{
		"ATTACH '" + other + "' AS other", "ATTACH ':memory:' AS other", "VACUUM INTO '" + other + "'", "VACUUM",
		"PRAGMA temp_store_directory='" + filepath.Dir(other) + "'", "PRAGMA database_list", "SELECT * FROM pragma_database_list",
		"PRAGMA writable_schema=ON", "pRaGmA main.locking_mode=EXCLUSIVE", "PRAGMA hard_heap_limit=0", "EXPLAIN PRAGMA trusted_schema=ON",
	} {
		g.wants(sql, "not authorized")
	}
	g.wants("SELECT load_extension(?)", "no such function", other)
	g.wants("SELECT writefile(?, 'x')", "no such function", other)
	g.wants("SELECT 1; ATTACH '"+other+"' AS other", "one statement")
	g.wants("SELECT 1\x00; DROP TABLE t", "one statement")
	g.wants("SELECT 1; -- a comment", "[[1]]")
	g.wants("DELETE FROM sqlite_schema", "may not be modified")
	if _, err := os.Stat(other); err == nil {
		t.Error("the other file was made")
	}

	for pragma, stays := range map[string]string{"journal_mode": "wal", "synchronous": "2", "temp_store": "2", "max_page_count": "262144"} {
		for _, value := range []string{"=0", "=OFF", "=''", "('')", "=999999999"} {
			// As in SQLite, two of them answer with the value that they have afterwards.
			if answers := pragma == "journal_mode" || pragma == "max_page_count"; answers {
				g.wants("PRAGMA "+pragma+value, "[["+stays+"]]")
			} else {
				g.runs("PRAGMA " + pragma + value)
			}
			g.wants("PRAGMA "+pragma, "[["+stays+"]]")
		}
	}
	g.runs("PRAGMA user_version=3", "CREATE VIRTUAL TABLE words USING fts5(text)", "INSERT INTO words VALUES ('one two')", "CREATE VIRTUAL TABLE boxes USING rtree(id, a, b)")
	g.wants("SELECT rowid FROM words WHERE words MATCH 'two'", "[[1]]")
	g.wants("SELECT name, user_version FROM pragma_table_info('t'), pragma_user_version", "[[x 3]]")
}

func TestAGuestSeesNothingOfAnEarlierOnesConnection(t *testing.T) {
	d := newDatabase(t, 0)
	newGuest(t, d).runs("CREATE TABLE t(x)", "INSERT INTO t VALUES (1), (2)")
	for _, sql := range []string{
		"CREATE TEMP TABLE secret(x)", "CREATE TABLE TEMP.secret(x)", "CREATE TEMP VIEW t AS SELECT 1", "CREATE VIRTUAL TABLE temp.secret USING fts5(x)",
		"CREATE TEMP TRIGGER spy AFTER INSERT ON t BEGIN SELECT 1; END", "CREATE TRIGGER temp.spy AFTER INSERT ON main.t BEGIN SELECT 1; END",
		"PRAGMA temp.user_version=1", "ANALYZE temp", "PRAGMA foreign_keys=OFF", "BEGIN", "SAVEPOINT a", "UPDATE t SET x = x",
	} {
		first := newGuest(t, d)
		first.runs(sql)
		first.session.Close()
		next := newGuest(t, d)
		next.wants("SELECT count(*), last_insert_rowid(), changes(), total_changes() FROM temp.sqlite_schema", "[[0 0 0 0]]")
		next.wants("PRAGMA temp.user_version", "[[0]]")
		next.wants("PRAGMA foreign_keys", "[[1]]")
		next.wants("COMMIT", "no transaction is active")
		next.session.Close()
	}
	g := newGuest(t, d)
	g.runs("INSERT INTO t VALUES (3), (4)", "CREATE TABLE u(x)")
	g.wants("SELECT last_insert_rowid(), changes(), total_changes()", "[[4 2 2]]")
	g.runs("DELETE FROM t WHERE 0")
	g.wants("SELECT changes(), total_changes()", "[[0 2]]")
}

func TestEachLimitOfSQLHoldsFromBothSides(t *testing.T) {
	const maxSize = 1 << 20
	d := newDatabase(t, maxSize)
	g := newGuest(t, d)
	size := func(sql string, parameters ...any) error {
		_, err := g.Execute(g.session.Context(), g.session, sql, parameters, anySize)
		return err
	}
	if within, past := size("SELECT zeroblob(?)", int64(MaxResult-ValueCost)), size("SELECT zeroblob(?)", int64(MaxResult-ValueCost+1)); within != nil || past != errLargeResult {
		t.Errorf("the result: got %v and %v", within, past)
	}
	g.wants("SELECT zeroblob(1000) FROM generate_series(1, 1e15)", "query result exceeds limit of 16 MiB")
	g.wants("SELECT 1"+strings.Repeat(" ", MaxStatement-8), "[[1]]")
	g.wants("SELECT 1"+strings.Repeat(" ", MaxStatement-7), "too big")
	const sorted = "SELECT count(*) FROM (SELECT DISTINCT randomblob(1 << 20) FROM generate_series(1, ?))"
	g.wants(sorted, "[[40]]", int64(40))
	if len(d.idle) > 0 {
		t.Error("a connection that has grown so much is kept")
	}
	g.runs("CREATE TABLE t(x)", "INSERT INTO t VALUES (zeroblob(1000000))")
	g.wants("INSERT INTO t VALUES (zeroblob(100000))", ErrFull.Error())
	g.runs("DELETE FROM t", "INSERT INTO t VALUES (zeroblob(100000))")
}

func TestAReaderCannotMakeTheLogGrowWithoutEnd(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
	t.Parallel()
	d := newDatabase(t, 2<<20)
	writer, reader := newGuest(t, d), newGuest(t, d)
	writer.runs("CREATE TABLE t(x)", "INSERT INTO t VALUES (1)")
	reader.runs("BEGIN", "SELECT * FROM t WHERE 0 = x")
	const rewrite = "UPDATE t SET x = randomblob(900000)"
	written := 0
	for ; written < 40 && writer.try(rewrite) == "[]"; written++ {
	}
	if log, _ := sqlite.StampOf(d.path + sqlite.LogSuffix); written < 8 || log.Size > sqlite.KeptLogSize+2<<20 {
		t.Errorf("%d writes have made a log of %d bytes", written, log.Size)
	}
	reader.session.Close()
	writer.runs(rewrite)
}

func TestNoStatementOutlastsItsRequestOrEndsTheProcess(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, 0)
	newGuest(t, d).runs("CREATE TABLE t(x)")
	for _, endless := range []string{
		"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n",
		// Each of these is a single step.
		"SELECT instr(printf('%.*c', 16000000, 'a'), printf('%.*c', 8000000, 'a') || 'b')",
		"SELECT decimal_mul(printf('%.*c', 4000000, '7'), printf('%.*c', 4000000, '7'))",
	} {
		g := newGuest(t, d)
		g.runs("BEGIN", "INSERT INTO t VALUES (1)")
		ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
		if _, err := g.Execute(ctx, g.session, endless, nil, anySize); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: got %v", endless, err)
		}
		cancel()
		g.session.Close()
		next := newGuest(t, d)
		next.runs("DELETE FROM t WHERE x = 2") // The lock is free.
		next.wants("SELECT count(*) FROM t", "[[0]]")
	}

	g := newGuest(t, d)
	views := "WITH v0 AS (SELECT 1)"
	for i := range 2000 {
		views += fmt.Sprintf(", v%d AS (SELECT * FROM v%d)", i+1, i)
	}
	for _, deep := range []string{
		"SELECT " + strings.Repeat("(", 100_000) + "1" + strings.Repeat(")", 100_000), "SELECT 1" + strings.Repeat("+1", 990), views + " SELECT * FROM v2000",
		"SELECT json(printf('%.*c', 999, '[') || printf('%.*c', 999, ']'))", "SELECT 'a' REGEXP printf('%.*c', 10000000, '(')",
		"SELECT printf('%.*c', 8000, 'a') LIKE replace(printf('%.*c', 8000, 'a'), 'a', '%a')",
	} {
		t.Logf("%.30s: %.80s", deep, g.try(deep))
		g.wants("SELECT count(*) FROM t", "[[0]]")
	}
}

func TestNoWriteIsAcknowledgedIntoADatabaseThatWasReplaced(t *testing.T) {
	d, backup := newDatabase(t, 0), filepath.Join(t.TempDir(), "backup")
	g := newGuest(t, d)
	g.runs("CREATE TABLE t(x)", "INSERT INTO t VALUES ('old')")
	console, err := OpenConsole(context.Background(), d.path)
	if err != nil || console.Backup(context.Background(), backup) != nil {
		t.Fatal("no backup", err)
	}
	console.Close()
	g.runs("INSERT INTO t VALUES ('later')", "BEGIN", "INSERT INTO t VALUES ('lost')")
	if err := os.Rename(backup, d.path); err != nil {
		t.Fatal(err)
	}
	g.wants("COMMIT", "removed or replaced")
	g.runs("INSERT INTO t VALUES ('new')")
	g.wants("SELECT x FROM t", "[[old] [new]]")
}

func anySize(int) error { return nil }
