//go:build fleet

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var sqlSeeds = flag.Int("sql-seeds", 20, "how many random schemas to compare with sqlite3")

// sqliteShell returns the project with Debian's sqlite3 in runner's place.
func (p *project) sqliteShell() *project {
	shell := *p
	shell.launcher = []string{"sqlite3"}
	return &shell
}

// A sqlScript is statements whose outcomes are compared. An outcome is a statement's rows or its error, and then its counts.
type sqlScript struct {
	statements []string
	// counts is the query that follows each statement. Its one row starts with countsMark.
	counts string
}

const countsMark = "counts "

var (
	shellError = regexp.MustCompile(`(?m)near line (\d+): (.*?)(?: \(\d+\))?$`)
	guestRow   = regexp.MustCompile(`^\[Text\((".*")\)\]$`)
	// guestError leaves out the words for the kind of error, which the shell gives as a number.
	guestError = regexp.MustCompile(`^Error::Io\("(?:SQL logic error: |constraint failed: )?(.*)"\)$`)
)

func splitOutcomes(output string) (outcomes []string) {
	outcome := ""
	for line := range strings.Lines(output) {
		if outcome += line; strings.HasPrefix(line, countsMark) {
			outcomes, outcome = append(outcomes, outcome), ""
		}
	}
	return outcomes
}

func (s sqlScript) inShell(p *project, file string) []string {
	input := ""
	for _, statement := range s.statements {
		input += statement + ";\n" + s.counts + ";\n"
	}
	run := p.sqliteShell().start(input, "-cmd", "PRAGMA foreign_keys=ON", "-cmd", "PRAGMA trusted_schema=ON", "-cmd", "PRAGMA synchronous=OFF", file)
	<-run.exited
	outcomes := splitOutcomes(run.stdout.String())
	for _, match := range shellError.FindAllStringSubmatch(run.stderr.String(), -1) {
		i := get(strconv.Atoi(match[1])) / 2
		outcomes[i] = "error: " + match[2] + "\n" + outcomes[i][strings.LastIndex(outcomes[i], countsMark):]
	}
	return outcomes
}

// inGuest has a second connection change rows between the statements, which the first must not notice in its counts.
// It stays away while the first may have the lock.
func (s sqlScript) inGuest(server *server, api, database string) []string {
	input, mayBeInTransaction := "", false
	for i, statement := range s.statements {
		input += statement + "\n" + s.counts + "\n"
		mayBeInTransaction = mayBeInTransaction && statement != "ROLLBACK" && statement != "COMMIT" ||
			strings.HasPrefix(statement, "BEGIN") || strings.HasPrefix(statement, "SAVEPOINT")
		if i%3 == 2 && !mayBeInTransaction {
			input += "open\nUPDATE noise SET x = x\nclose\n"
		}
	}
	output := ""
	for line := range strings.SplitSeq(server.post(api+"/run?store="+database, []byte(input)).body, "\n") {
		if row := guestRow.FindStringSubmatch(line); row != nil {
			line = get(strconv.Unquote(row[1]))
		} else if failure := guestError.FindStringSubmatch(line); failure != nil {
			line = "error: " + get(strconv.Unquote(`"`+failure[1]+`"`))
		}
		output += line + "\n"
	}
	return splitOutcomes(output)
}

func (s sqlScript) compare(t *testing.T, what string, got, want []string) {
	t.Helper()
	if len(got) != len(s.statements) || len(want) != len(s.statements) {
		t.Fatalf("%s: %d statements have %d outcomes, and %d in sqlite3", what, len(s.statements), len(got), len(want))
	}
	for i := range want {
		if got[i] != want[i] {
			t.Fatalf("%s: after\n%s\ngot\n%swhere sqlite3 has\n%s", what, strings.Join(s.statements[:i+1], ";\n"), got[i], want[i])
		}
	}
}

func TestFleetSQLAgreesWithSQLite(t *testing.T) {
	t.Parallel()
	seen := ""
	for seed := range *sqlSeeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			p := withSharedCache(t)
			g, api := sqlGenerator{rand.New(rand.NewPCG(uint64(seed), 27)), seed%3 != 0}, sqlAPIs[seed%4]
			counts := "SELECT '" + countsMark + "' || changes() || ' ' || last_insert_rowid()"
			if !g.hasSearch { // The total includes the index's own writes, which differ between versions.
				counts += " || ' ' || total_changes()"
			}
			s := p.serve(storeGuest, "--timeout=0", "--sqlite=default", "--sqlite=dumped", "--sqlite=restored")
			p.sqliteShell().run(0, "stock.db", "PRAGMA page_size="+g.pick("1024", "4096", "16384"), "PRAGMA user_version=1")
			first := sqlScript{append(g.schema(), g.statements(150)...), counts}
			want := first.inShell(p, "stock.db")
			first.compare(t, "through a guest", first.inGuest(s, api, "default"), want)
			seen += strings.Join(want, "")

			p.start(p.sqliteShell().run(0, "stock.db", ".dump").stdout.String(), "sql", "--sqlite=dumped").wait(0)
			p.run(0, "sql", "--sqlite=restored", "--restore=stock.db")
			p.run(0, "sql", "--backup=ours.db")
			second := sqlScript{g.statements(60), counts}
			want = second.inShell(p, "stock.db")
			second.compare(t, "after loading sqlite3's dump", second.inGuest(s, api, "dumped"), want)
			second.compare(t, "after restoring sqlite3's file", second.inGuest(s, api, "restored"), want)
			second.compare(t, "in sqlite3, from our backup", second.inShell(p, "ours.db"), want)
		})
	}
	// The statements must reach the cases that they are meant to.
	contains(t, seen, "UNIQUE constraint", "CHECK constraint", "FOREIGN KEY", "NOT NULL", "error: refused", "log before 2", "<milk>", "row 1")
}

func TestFleetAStockDatabaseWorksOrIsRefusedByName(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.sqliteShell().run(0, "stock.db", `CREATE TABLE tasks(title, state DEFAULT 'open'); CREATE TABLE history(what);
CREATE VIEW open_tasks AS SELECT title FROM tasks WHERE state = "open";
CREATE TRIGGER log_task AFTER INSERT ON tasks BEGIN INSERT INTO history VALUES ("added"); END;
CREATE VIRTUAL TABLE notes USING fts4(body); CREATE VIRTUAL TABLE words USING fts4aux(notes);
INSERT INTO tasks(title) VALUES ('a'); INSERT INTO notes VALUES ('buy milk')`)
	p.run(1, "sql", "--restore=stock.db").says(`stock.db: the table "words"`, "no such module: fts4aux", "--force")
	p.start(p.sqliteShell().run(0, "stock.db", ".dump").stdout.String(), "sql").wait(1).says(`the table "words"`, "no such module: fts4aux")
	equal(t, "what the two have left", p.run(0, "sql", "SELECT name FROM sqlite_schema").output(), "")
	equal(t, "by force", p.run(0, "sql", "--restore=stock.db", "--force", "SELECT * FROM open_tasks").output(), "a\n")
	s := p.serve(storeGuest, "--sqlite=default")
	s.says("a part of the database cannot be used", "fts4aux")

	p.sqliteShell().run(0, "stock.db", "DROP TABLE words")
	p.run(0, "sql", "--restore=stock.db")
	s.asks("/sql3/run",
		"INSERT INTO tasks(title) VALUES ('b')\nSELECT * FROM open_tasks\nSELECT count(*) FROM history\nSELECT * FROM notes WHERE notes MATCH 'milk'",
		200, "[Text(\"a\")]\n[Text(\"b\")]\n[Integer(2)]\n[Text(\"buy milk\")]")
}

func TestFleetReadingABackupDoesNotStopTheNext(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.run(0, "sql", "CREATE TABLE t(x)")
	p.run(0, "kv", "set", "k", "v")
	for _, backUp := range [][]string{{"sql", "--backup", "sql-backup"}, {"kv", "backup", "kv-backup"}} {
		for _, options := range [][]string{{}, {"-readonly"}} {
			p.run(0, backUp...)
			equal(t, "the check", p.sqliteShell().run(0, append(options, backUp[2], "PRAGMA integrity_check")...).output(), "ok\n")
		}
		p.run(0, backUp...)
		equal(t, "a log is left", exists(p.path(backUp[2]+"-wal")), false)
	}
	// Earlier releases wrote backups of a database in WAL mode.
	p.sqliteShell().run(0, "sql-backup", "PRAGMA journal_mode=WAL")
	p.sqliteShell().run(0, "-readonly", "sql-backup", "SELECT * FROM t")
	p.run(0, "sql", "--restore=sql-backup")
	p.run(0, "sql", "--backup=sql-backup")
}
