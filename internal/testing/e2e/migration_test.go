package e2e

import (
	"os"
	"strings"
	"syscall"
	"testing"
)

func newMigratingProject(t *testing.T) *project {
	p := withSharedCache(t)
	p.copy("modules/db.wasm", storeGuest)
	p.write("runner.toml", "sqlite = ['default', 'orders']\nmigrations = ['schema', 'orders=db/orders']")
	p.write("schema/0001_notes.sql", "CREATE TABLE notes(text); INSERT INTO notes VALUES ('first')")
	p.write("db/orders/1.sql", "CREATE TABLE orders(n)")
	return p
}

func TestServersThatStartTogetherMigrateOnce(t *testing.T) {
	t.Parallel()
	p := newMigratingProject(t)
	servers := []*server{}
	for _, started := range []*process{p.start("", "serve", "--addr=127.0.0.1:0"), p.start("", "serve", "--addr=127.0.0.1:0")} {
		s := p.listening(started)
		s.becomes("/_runner/readyz", 200, "")
		s.asks("/db/sql3/run", "SELECT text FROM notes", 200, `[Text("first")]`)
		s.asks("/db/sql3/run?store=orders", "SELECT count(*) FROM orders", 200, "[Integer(0)]")
		servers = append(servers, s)
	}
	equal(t, "lines that tell of one", strings.Count(servers[0].log()+servers[1].log(), "migration applied"), 2)

	s := servers[0]
	p.write("schema/0002_more.sql", "INSERT INTO notes VALUES ('second');\nwrong")
	s.signal(syscall.SIGHUP)
	s.says("not reloaded", "schema/0002_more.sql: line 2: ")
	p.run(1, "serve", "--addr=127.0.0.1:0").says("schema/0002_more.sql: line 2: ", "nothing of it was applied")
	p.write("schema/0002_more.sql", "INSERT INTO notes VALUES ('second')")
	s.hangUp()
	s.asks("/db/sql3/run", "SELECT count(*) FROM notes", 200, "[Integer(2)]")

	must(os.Remove(p.path("schema/0002_more.sql")))
	p.serve().asks("/db/sql3/run", "SELECT count(*) FROM notes", 200, "[Integer(2)]")
	p.write("schema/0001_notes.sql", "CREATE TABLE notes(text, more)")
	p.run(1, "serve", "--addr=127.0.0.1:0").says("schema/0001_notes.sql: has changed since it was applied")
}

func TestAKillInTheMiddleOfAMigrationLeavesNothingOfIt(t *testing.T) {
	t.Parallel()
	p := newMigratingProject(t)
	// It writes more than SQLite's cache holds, so a part of it is on the disk when it begins to count.
	const fill = "CREATE TABLE filler AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 200) SELECT zeroblob(100000) FROM n;\n"
	p.write("schema/0002_long.sql", fill+"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n")
	killed := p.start("", "serve", "--addr=127.0.0.1:0")
	killed.until("it has written much", func() bool {
		log, err := os.Stat(p.path("data/default.sqlite-wal"))
		return err == nil && log.Size() > 10<<20
	})
	killed.signal(syscall.SIGKILL)
	killed.wait(-1).neverSaid("listening")
	const state = "SELECT name FROM sqlite_schema ORDER BY 1; SELECT file FROM _runner_migrations; PRAGMA integrity_check"
	equal(t, "the database", p.run(0, "sql", state).output(), "_runner_migrations\nnotes\n0001_notes.sql\nok\n")

	p.write("schema/0002_long.sql", fill)
	p.serve().asks("/db/sql3/run", "SELECT count(*) FROM filler\nSELECT count(*) FROM notes", 200, "[Integer(200)]\n[Integer(1)]")
}

func TestMigrationsAreCheckedAndBundled(t *testing.T) {
	t.Parallel()
	p := newMigratingProject(t)
	p.write("schema/notes.txt", "private")
	p.run(0, "check")
	_, err := os.Stat(p.path("data/default.sqlite"))
	equal(t, "check has made no database", os.IsNotExist(err), true)
	p.run(0, "bundle", "out")
	equal(t, "a bundled script", p.read("out/files/db/orders/1.sql"), "CREATE TABLE orders(n)")
	equal(t, "the folder's other files", len(get(os.ReadDir(p.path("out/files/schema")))), 1)

	p.run(0, "check", "--migrations=typo=schema").says("no module may use it", "database=typo")
	p.run(1, "check", "--migrations=missing").says("missing", "the migrations of the database default")
	p.run(2, "check", "--migrations=a/b=c").says("is not DIR or DATABASE=DIR")
	p.write("schema/later.sql", "SELECT 1")
	p.run(1, "bundle", "second").says("schema/later.sql: the name of a migration starts with its number")
}
