package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

var sqlAPIs = []string{"/sql2", "/sql3", "/sql31", "/sql-async"}

func TestEveryVersionOfSpinsSQL(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s := p.serve(storeGuest, "--sqlite=default", "--sqlite=other", "--sqlite-max-size=1MiB")
	equal(t, "a grant makes the folder", exists(p.path("data")), false)
	for _, api := range sqlAPIs {
		run := api + "/run"
		s.asks(run, "DROP TABLE IF EXISTS t\nCREATE TABLE t(id INTEGER PRIMARY KEY, x UNIQUE)", 200, "")
		s.asks(run, "INSERT INTO t(x) VALUES (?), (?), (?), (?), (?), (?), (?)\t-9223372036854775808\t1.5\té\tblob:ab\tnull\tblob:\t", 200, "")
		s.asks(run+"?store=default", "SELECT x FROM t ORDER BY id", 200,
			"[Integer(-9223372036854775808)]\n[Real(1.5)]\n[Text(\"é\")]\n[Blob([97, 98])]\n[Null]\n[Blob([])]\n[Text(\"\")]")
		s.asks(api+"/columns", "SELECT id, x AS y FROM t WHERE 0", 200, "id,y")
		s.asks(api+"/count", "SELECT * FROM generate_series(1, 20000)", 200, "20000")
		s.asks(run, "SELECT CAST(x'ff' AS TEXT)", 200, "[Text(\"\ufffd\")]")
		if api != "/sql2" {
			s.asks(run, "counts\nINSERT INTO t(x) VALUES (1), (2)\ncounts\nopen\ncounts", 200, "(0, 0)\n(9, 2)\n(0, 0)")
		}
		for sql, want := range map[string]string{
			"INSERT INTO t(x) VALUES (1.5)": "UNIQUE constraint failed: t.x", "SELEC": "syntax error", "SELECT ?": "1 parameters, and 0 were given",
			"ATTACH 'data/other.sqlite' AS other": "not authorized", "INSERT INTO t(x) VALUES (zeroblob(2000000))": "DatabaseFull",
			"SELECT zeroblob(9000000), zeroblob(9000000)": "query result exceeds limit of 16 MiB",
		} {
			contains(t, s.post(run, []byte(sql)).body, want)
		}
		contains(t, s.post(run+"?store=other", []byte("SELECT * FROM t")).body, "no such table")
		s.asks(run+"?store=../default", "SELECT 1", 409, "AccessDenied")
	}
	s.says("raise --sqlite-max-size", "grant it with --sqlite").neverSaid("is failing")

	s.asks("/sql3/run", "CREATE TABLE sum(n)\nINSERT INTO sum VALUES (0)", 200, "")
	concurrently(16, 160, func(i int) { s.asks(sqlAPIs[i%4]+"/run", "BEGIN IMMEDIATE\nUPDATE sum SET n = n + 1\nCOMMIT", 200, "") })
	equal(t, "beside the server", p.run(0, "sql", "SELECT n FROM sum").output(), "160\n")
}

func TestATransactionEndsWithItsRequest(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(0, "sql", "CREATE TABLE t(x)")
	s := p.serve(storeGuest, "--sqlite=default", "--reuse=100", "--max-concurrent=1", "--queue-timeout=2m", "--timeout=0")
	hasty := p.serve(storeGuest, "--sqlite=default", "--timeout=300ms")
	const begin = "BEGIN\nINSERT INTO t VALUES (1)\n"
	isRolledBack := func() {
		t.Helper()
		equal(t, "rows", p.run(0, "sql", "BEGIN IMMEDIATE; SELECT count(*) FROM t; COMMIT").output(), "0\n")
	}
	for _, api := range sqlAPIs {
		s.asks(api+"/run?key=keep", begin+"SELECT count(*) FROM t", 200, "[Integer(1)]")
		isRolledBack()
		contains(t, s.post(api+"/run", []byte("COMMIT\nSELECT count(*) FROM t")).body, "no transaction is active", "[Integer(0)]")
		s.asks(api+"/run", begin+"close\nSELECT count(*) FROM t", 200, "[Integer(0)]")
		s.asks(api+"/run", begin+"trap", 500, "")
		isRolledBack()
	}
	for i, last := range []string{"sleep", "SELECT count(*) FROM generate_series(1, 1e15)", "SELECT instr(printf('%.*c', 16000000, 'a'), printf('%.*c', 8000000, 'a') || 'b')"} {
		for _, api := range []string{sqlAPIs[i], "/sql-async"} {
			hasty.asks(api+"/run", begin+last, 504, "")
			isRolledBack()
		}
	}
}

func TestDatabasesAreClosedUntilGranted(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/a.wasm", storeGuest)
	p.copy("modules/b.wasm", storeGuest)
	p.write("runner.toml", "[modules.a]\nsqlite = ['default']")
	p.write("data/default.sqlite", strings.Repeat("junk", 1000))
	s := p.listen("serve", "--admin-addr=127.0.0.1:0")
	s.asks("/a/sql3/run", "SELECT 1", 200, `Error::Io("the database is unavailable")`)
	s.asks("/b/sql3/run", "SELECT 1", 409, "AccessDenied")
	s.says("the database cannot be opened", "data/default.sqlite: ", "not a database")
	s.wants(readyz, 503, "")
	contains(t, s.adminGet("/metrics").body, `runner_store_failing{kind="sqlite",name="default"} 1`)
	must(os.Remove(p.path("data/default.sqlite")))
	s.becomes(readyz, 200, "ready")
	s.asks("/a/sql3/run", "SELECT 1", 200, "[Integer(1)]")

	for _, grant := range []string{"../up", "notes.db=file", "postgres://u:s3cret@127.0.0.1"} {
		p.run(2, "serve", "--sqlite", grant).says("--sqlite", "not a path").neverSaid("s3cret")
		p.write("runner.toml", "[modules.a]\nsqlite = ['"+grant+"']")
		p.run(1, "serve", "--addr=127.0.0.1:0").says("runner.toml:2").neverSaid("s3cret")
	}
}

func TestTheSQLCommand(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(1, "sql", "--backup=backup").says("nothing to back up")
	const migration = "\ufeff-- notes\r\nCREATE TABLE notes(id INTEGER PRIMARY KEY, text);\r\n" +
		"CREATE TRIGGER t AFTER DELETE ON notes BEGIN SELECT 1; END;\r\nINSERT INTO notes(text) VALUES ('a;\r\n\x1b'), (x'00ff'), (NULL), (1e999)"
	p.start(migration, "sql").wait(0)
	equal(t, "rows", p.run(0, "sql", "SELECT * FROM notes", "SELECT 1.5").output(), "1\ta;\\r\\n\\x1b\n2\tx'00ff'\n3\tNULL\n4\t+Inf\n1.5\n")
	equal(t, "as JSON", p.run(0, "sql", "--json", "SELECT text, id FROM notes WHERE id > 1").output(),
		`{"text":"AP8=","id":2}`+"\n"+`{"text":null,"id":3}`+"\n"+`{"text":"+Inf","id":4}`+"\n")
	p.start("BEGIN;\nDELETE FROM notes;\n-- next\nINSERT INTO\nnowhere VALUES (1);\nCOMMIT;", "sql").wait(1).says("data/default.sqlite: standard input, line 4: ", "no such table")
	p.run(1, "sql", "SELECT 1", "\nINSERT INTO notes VALUES (1, 1)").says("argument 2, line 2: ", "UNIQUE")
	p.start("SELECT 1;\nSELECT 'Zo\xeb'", "sql").wait(1).says("standard input, line 2: this is not UTF-8")
	equal(t, "with old line ends", p.start("-- first\rSELECT 1;\r", "sql").wait(0).output(), "1\n")
	p.run(1, "sql", "BEGIN", "DELETE FROM notes").says("left open")
	p.run(1, "sql", "--sqlite=other", "SELECT * FROM notes").says("data/other.sqlite", "no such table")
	p.run(2, "sql", "--sqlite=a", "--sqlite=b")

	s := p.serve(storeGuest, "--sqlite=default")
	count := func(want int) {
		t.Helper()
		s.asks("/sql3/run", "SELECT count(*) FROM notes", 200, fmt.Sprintf("[Integer(%d)]", want))
	}
	s.asks("/sql3/run", "INSERT INTO notes(text) VALUES (5)", 200, "")
	p.run(0, "sql", "--backup", "a backup?#.db", "DELETE FROM notes; VACUUM")
	count(0)
	p.write("cut", p.read("a backup?#.db")[:5000])
	p.write("junk", "junk")
	for _, bad := range []string{"cut", "junk", "absent"} {
		p.run(1, "sql", "--restore", bad).says(bad + ": ")
	}
	p.run(1, "sql", "--backup=data/default.sqlite").says("in use")
	p.run(0, "sql", "--restore", "a backup?#.db")
	count(5)
	s.signal(syscall.SIGTERM)
	s.wait(0)
	equal(t, "a log is left", exists(p.path("data/default.sqlite-wal")), false)
}
