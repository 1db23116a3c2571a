package sqldb

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
)

func TestChangesIsSQLitesOwnInATrigger(t *testing.T) {
	d := newDatabase(t, 0)
	g, other := newGuest(t, d), newGuest(t, d)
	g.runs("CREATE TABLE events(kind)", "CREATE TABLE totals(kind, n)", "CREATE TABLE seen(changes, total)", "CREATE TABLE others(x)",
		`CREATE TRIGGER count AFTER INSERT ON events BEGIN
			INSERT INTO seen VALUES (changes(), total_changes());
			UPDATE totals SET n = n + 1 WHERE kind = new.kind;
			INSERT INTO totals SELECT new.kind, 1 WHERE changes() = 0;
		END`, "INSERT INTO events VALUES ('a'), ('b'), ('a')")
	other.runs("INSERT INTO others SELECT * FROM generate_series(1, 50)") // It uses the same connection of the pool.
	g.runs("INSERT INTO events VALUES ('c')")
	g.wants("SELECT * FROM totals", "[[a 2] [b 1] [c 1]]")
	g.wants("SELECT * FROM seen", "[[0 0] [0 2] [0 4] [3 9]]")
	other.wants("SELECT changes(), total_changes()", "[[50 50]]")
}

func TestPragmasAnswerAsInSQLite(t *testing.T) {
	g := newGuest(t, newDatabase(t, 0))
	for range 2 { // The second time, statements come from the connection's cache.
		for sql, want := range map[string]string{
			"PRAGMA journal_mode=WAL": "[[wal]]", "pragma MAIN.Journal_Mode = delete;": "[[wal]]", "PRAGMA busy_timeout=1": "[[5000]]",
			"PRAGMA synchronous=NORMAL": "[]", "PRAGMA synchronous /* (=) */": "[[2]]", "PRAGMA page_size=512": "[]", "PRAGMA page_size": "[[4096]]",
			"SELECT * FROM pragma_encoding()": "[[UTF-8]]", "SELECT * FROM pragma_journal_mode WHERE 1 = 1": "[[wal]]",
			"PRAGMA journal_mode=WAL; SELECT 1": "only one statement can be executed at a time",
		} {
			if got := g.try(sql); got != want {
				t.Errorf("%s: got %s, want %s", sql, got, want)
			}
		}
	}
}

func TestASchemaMayUseWhatStockSQLiteAllows(t *testing.T) {
	g := newGuest(t, newDatabase(t, 0))
	g.runs(`CREATE TABLE tasks(title, state DEFAULT "open" CHECK (state <> "lost"))`, "CREATE VIRTUAL TABLE words USING fts5(text)",
		`CREATE TRIGGER log AFTER INSERT ON tasks BEGIN INSERT INTO words VALUES ("added " || new.title); END`,
		`CREATE VIEW open AS SELECT title FROM tasks WHERE state = "open"`,
		"CREATE VIEW found AS SELECT highlight(words, 0, '<', '>') FROM words('milk')",
		"CREATE VIEW columns AS SELECT name FROM pragma_table_info('tasks')",
		"CREATE VIEW files AS SELECT * FROM pragma_database_list", `INSERT INTO tasks(title) VALUES ("milk")`)
	g.wants("SELECT * FROM open, found", "[[milk added <milk>]]")
	g.wants("SELECT * FROM columns", "[[title] [state]]")
	g.wants("SELECT * FROM files", "not authorized")
}

// runScript runs it as the operator, and returns its rows, or else its error.
func runScript(t *testing.T, path, script string) string {
	t.Helper()
	console, err := OpenConsole(context.Background(), path)
	if err != nil {
		return err.Error()
	}
	defer console.Close()
	var rows []any
	if err := console.Run(context.Background(), script, func(_ []string, values []any) { rows = append(rows, values) }); err != nil {
		return err.Error()
	}
	return fmt.Sprint(rows)
}

func TestAScriptIsSplitOnlyWhereAStatementEnds(t *testing.T) {
	random, path := rand.New(rand.NewPCG(1, 2)), filepath.Join(t.TempDir(), "database")
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	gap := func() string { return pick(" ", "\n", " -- ; '\n", "/* ;; \" */", "--;\n", "/*;*/") }
	script, want := "CREATE TEMP TABLE t(x); CREATE TEMP VIEW v AS SELECT 1;", []any{}
	for i := range 500 {
		text := strings.Repeat(pick(";", "; SELECT 1;", "--;", "é;", "END;"), random.IntN(20))
		script += pick("", ";", gap()) + "SELECT" + gap() + "'" + text + "'" + gap() + `AS "a;b"` + gap() + "WHERE " + fmt.Sprint(i%2) + gap() + ";"
		if i%2 == 1 {
			want = append(want, []any{text})
		}
		if i%50 == 0 {
			script += fmt.Sprintf("CREATE TRIGGER t%d INSTEAD OF DELETE ON v BEGIN %s END;", i, strings.Repeat("INSERT INTO t VALUES (';');"+gap(), 3))
		}
	}
	script += "DELETE FROM v; SELECT count(*) FROM t"
	if got, want := runScript(t, path, script), fmt.Sprint(append(want, []any{30})); got != want {
		t.Errorf("got %.300s, want %.300s", got, want)
	}
	for script, want := range map[string]string{
		"SELECT 1;\nSELECT ';',\n,;\nSELECT 2;\n\n": "line 3: ", "SELECT 1;\nSELECT 'open;\nSELECT 2;": "line 2: ",
		"SELECT 1;\n\nSELECT * FROM nowhere;\nSELECT 2;": "line 3: ", ";;-- ;": "[]",
	} {
		if got := runScript(t, path, script); !strings.HasPrefix(got, want) {
			t.Errorf("%q: got %s, want %s", script, got, want)
		}
	}
}

// The library copies the text that it is given into the connection's memory. If it got the whole
// of the rest for each statement, which takes quadratic time, that memory would be as large as the script.
func TestAScriptIsNotCopiedForEachStatement(t *testing.T) {
	console := get(OpenConsole(context.Background(), filepath.Join(t.TempDir(), "database")))
	defer console.Close()
	rows := 0
	must(console.Run(context.Background(), strings.Repeat("SELECT 1 /*"+strings.Repeat(" ", 8<<10)+"*/;", 1000), func([]string, []any) { rows++ }))
	if size := console.conn.MemorySize(); rows != 1000 || size > 4<<20 {
		t.Errorf("got %d rows, in %d bytes of memory", rows, size)
	}
}
