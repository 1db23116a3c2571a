package sqldb

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

type migrated struct {
	*testing.T
	dir, path string
}

func newMigrated(t *testing.T) migrated {
	t.Parallel()
	return migrated{t, t.TempDir(), filepath.Join(t.TempDir(), "default.sqlite")}
}

// migrate writes files, given as names and texts in turn, and applies the folder. It returns the error's text.
func (m migrated) migrate(files ...string) string {
	for i := 0; i < len(files); i += 2 {
		if err := os.WriteFile(filepath.Join(m.dir, files[i]), []byte(files[i+1]), 0o644); err != nil {
			m.Fatal(err)
		}
	}
	migrations, err := MigrationFolder{DefaultName, m.dir}.Read()
	if err == nil {
		err = Migrate(m.Context(), m.path, migrations, slog.New(slog.DiscardHandler))
	}
	if err == nil {
		return ""
	}
	return strings.ReplaceAll(err.Error(), m.dir+"/", "")
}

func (m migrated) succeeds(files ...string) {
	m.Helper()
	if err := m.migrate(files...); err != "" {
		m.Fatal(err)
	}
}

func (m migrated) fails(want string, files ...string) {
	m.Helper()
	if err := m.migrate(files...); !strings.Contains(err, want) {
		m.Errorf("got %q, want %q", err, want)
	}
}

func (m migrated) has(query, want string) {
	m.Helper()
	c, err := OpenConsole(m.Context(), m.path)
	if err != nil {
		m.Fatal(err)
	}
	defer c.Close()
	got := ""
	if err := c.Run(m.Context(), query, func(_ []string, values []any) { got += fmt.Sprint(values) }); err != nil || got != want {
		m.Errorf("%s: got %s (%v), want %s", query, got, err, want)
	}
}

func TestMigrationsAreAppliedOnceInTheOrderOfTheirNumbers(t *testing.T) {
	m := newMigrated(t)
	m.succeeds("10_c.sql", "INSERT INTO t VALUES (10)", "2.up.SQL", "BEGIN;\nINSERT INTO t VALUES (2);\nCOMMIT;", "001_a.sql", "CREATE TABLE t(n)",
		"2.down.sql", "wrong", "README.md", "wrong", ".3.sql", "wrong", "11_later.sql", "\n")
	m.succeeds("5_merged_late.sql", "INSERT INTO t VALUES (5)", "11_later.sql", "INSERT INTO t VALUES (11)")
	m.succeeds("2.up.SQL", "\ufeffBEGIN; \r\n\r\nINSERT INTO t VALUES (2);\r\nCOMMIT;\r\n")
	m.has("SELECT n FROM t", "[2][10][5][11]")

	older := migrated{t, t.TempDir(), m.path}
	older.succeeds("001_a.sql", "CREATE TABLE t(n)")
	m.fails("001_a.sql: has changed since it was applied", "001_a.sql", "CREATE TABLE t(n, m)", "12.sql", "INSERT INTO t VALUES (12)")
	m.has("SELECT count(*) FROM t", "[4]")
}

func TestAMigrationThatFailsLeavesNothing(t *testing.T) {
	m := newMigrated(t)
	const first = "INSERT INTO t VALUES (1);\n"
	for script, want := range map[string]string{
		first + "COMMIT;\nwrong":  "2.sql: line 3: ",
		first + "ROLLBACK; BEGIN": "2.sql: line 2: ",
		first + "VACUUM":          "2.sql: line 2: ",
		first + "DELETE FROM p":   "2.sql: it leaves 1 rows",
	} {
		m.fails(want, "1.sql", "CREATE TABLE t(n); CREATE TABLE p(id INTEGER PRIMARY KEY); CREATE TABLE c(p REFERENCES p ON DELETE CASCADE);"+
			"INSERT INTO p VALUES (1); INSERT INTO c VALUES (1)", "2.sql", script)
		m.has("SELECT count(*) FROM t; SELECT number FROM _runner_migrations", "[0][1]")
	}
	m.succeeds("2.sql", "CREATE TABLE q(id INTEGER PRIMARY KEY, more); INSERT INTO q SELECT id, 0 FROM p; DROP TABLE p; ALTER TABLE q RENAME TO p")
	m.has("SELECT count(*) FROM c", "[1]")
}

func TestFilesThatCannotBeOrderedAreRefused(t *testing.T) {
	m := newMigrated(t)
	m.fails("01_a.sql and 1_b.sql both have the number 1", "01_a.sql", "SELECT 1", "1_b.sql", "SELECT 2")
	m.fails("users.sql: the name of a migration starts with its number", "users.sql", "SELECT 1")
}

func TestManyMigrateAtOnce(t *testing.T) {
	m := newMigrated(t)
	migrations := []Migration{{Number: 0, script: "CREATE TABLE t(n)", digest: "x"}}
	for i := range int64(20) {
		migrations = append(migrations, Migration{Number: i + 1, script: "INSERT INTO t VALUES (1)", digest: "x"})
	}
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			if err := Migrate(t.Context(), m.path, migrations, slog.New(slog.DiscardHandler)); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	m.has("SELECT count(*) FROM t", "[20]")
}
