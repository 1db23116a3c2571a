package sqldb

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ncruces/go-sqlite3"
)

// makeStockFile makes a database as another program would, which may have functions and collations of its own.
func makeStockFile(t *testing.T, script string) string {
	path := filepath.Join(t.TempDir(), "backup")
	conn := get(sqlite3.Open(path))
	defer conn.Close()
	must(conn.CreateCollation("klingon", bytes.Compare))
	must(conn.CreateFunction("slug", 1, sqlite3.DETERMINISTIC|sqlite3.INNOCUOUS, func(call sqlite3.Context, _ ...sqlite3.Value) { call.ResultInt(1) }))
	must(conn.Exec(script))
	return path
}

func restore(d *Database, backup string, force bool) (keptAs string, _ error) {
	return Restore(context.Background(), d.path, backup, force)
}

func TestABackupOfAnyLayoutIsRestoredBesideGuests(t *testing.T) {
	d := newDatabase(t, 0)
	g := newGuest(t, d)
	g.runs("CREATE TABLE old(x)")
	for i, c := range []struct {
		pragma       string
		replacesFile bool
	}{
		{"page_size=512", false}, {"page_size=65536", false}, {"page_size=1024; PRAGMA journal_mode=WAL", false}, {"auto_vacuum=FULL", false},
		{"encoding='UTF-16le'; PRAGMA page_size=8192", true}, {"encoding='UTF-16le'", false}, {"encoding='UTF-8'", true},
	} {
		backup := makeStockFile(t, fmt.Sprintf("PRAGMA %s; PRAGMA user_version=%d; CREATE TABLE t(x); INSERT INTO t(rowid, x) VALUES (7, 'é')", c.pragma, i))
		before := get(os.ReadFile(backup))
		if keptAs, err := restore(d, backup, false); err != nil || (keptAs != "") != c.replacesFile {
			t.Fatalf("%s: got %q and %v", c.pragma, keptAs, err)
		}
		g.runs("INSERT INTO t VALUES ('later')")
		g.wants("SELECT t.rowid, x, user_version FROM t, pragma_user_version", fmt.Sprintf("[[7 é %d] [8 later %[1]d]]", i))
		g.wants("SELECT * FROM pragma_integrity_check, pragma_journal_mode", "[[ok wal]]")
		if !bytes.Equal(get(os.ReadFile(backup)), before) || len(get(os.ReadDir(filepath.Dir(backup)))) != 1 {
			t.Errorf("%s: the restore has changed the backup, or made a file beside it", c.pragma)
		}
	}
}

func TestARestoreMendsAnyDamage(t *testing.T) {
	const rows = "CREATE TABLE t(x); INSERT INTO t SELECT printf('%500d', value) FROM generate_series(1, 40)"
	backup, random := makeStockFile(t, rows), rand.New(rand.NewPCG(3, 4))
	good := get(os.ReadFile(makeStockFile(t, "PRAGMA journal_mode=WAL; "+rows+"; DELETE FROM t WHERE rowid > 30")))
	damaged := [][]byte{nil, []byte("junk"), good[:100], good[:5000], make([]byte, len(good))}
	spoil := func(at, length int, with byte) {
		file := bytes.Clone(good)
		copy(file[at:], bytes.Repeat([]byte{with}, length))
		damaged = append(damaged, file)
	}
	// These are fields of the header: the page size, the two versions, the reserved bytes, the page count, the format and the encoding.
	for _, at := range []int{0, 16, 18, 19, 20, 21, 28, 31, 32, 47, 52, 59, 100, 4096 - 10} {
		spoil(at, 1, 8)
	}
	for range 10 {
		spoil(random.IntN(len(good)), random.IntN(5000), byte(random.IntN(256)))
	}
	for i, content := range damaged {
		d := newDatabase(t, 0)
		must(os.WriteFile(d.path, content, 0o644))
		g := newGuest(t, d)
		g.try("SELECT count(*) FROM t") // The server may have it open.
		keptAs, err := restore(d, backup, false)
		if err != nil {
			t.Errorf("damage %d: %v", i, err)
			continue
		}
		if got := g.try("SELECT count(*), (SELECT * FROM pragma_integrity_check) FROM t") + g.try("DELETE FROM t"); got != "[[40 ok]][]" {
			t.Errorf("damage %d: got %s", i, got)
		}
		if string(content) == "junk" && string(get(os.ReadFile(keptAs))) != "junk" {
			t.Error("the damaged file is not kept")
		}
	}
}

func TestARestoreNamesWhatCannotBeUsed(t *testing.T) {
	dumped := func(module string) string {
		return "PRAGMA writable_schema=ON;\nINSERT INTO sqlite_schema VALUES('table','notes','notes',0,'CREATE VIRTUAL TABLE notes using " + module + "')"
	}
	d := newDatabase(t, 0)
	g := newGuest(t, d)
	for schema, want := range map[string]string{
		dumped("spellfix1"):                                                 `the table "notes" cannot be read here (no such module: spellfix1)`,
		dumped("fts4(a, order=desc)"):                                       `"notes" cannot be read here (no such FTS4 option: order=desc)`,
		dumped("fts3(a, tokenize icu)"):                                     `"notes" cannot be read here (no such tokenizer: icu)`,
		"CREATE VIEW v AS SELECT slug(1)":                                   `the view "v" cannot be read here (no such function: slug)`,
		"CREATE VIEW v AS SELECT * FROM dbstat":                             `"v" cannot be read here (no such table: main.dbstat)`,
		"CREATE TABLE c(x COLLATE klingon)":                                 `"c" cannot be used here (no such collation sequence: klingon)`,
		"CREATE INDEX i ON t(x COLLATE klingon)":                            `no such collation sequence: klingon`,
		"CREATE INDEX i ON t(slug(x))":                                      `"t" cannot be inserted into here (unknown function: slug())`,
		"CREATE TABLE c(x CHECK (slug(x)))":                                 `"c" cannot be used here (no such function: slug)`,
		"CREATE TRIGGER a AFTER UPDATE OF x ON t BEGIN SELECT slug(1); END": `"t" cannot be updated here (no such function: slug)`,
		"CREATE TRIGGER a AFTER DELETE ON t BEGIN SELECT slug(1); END":      `"t" cannot be deleted from here (no such function: slug)`,
		"CREATE VIEW v AS SELECT * FROM dropped":                            "",
	} {
		g.runs("CREATE TABLE old(x)")
		backup := makeStockFile(t, "CREATE TABLE t(x); INSERT INTO t VALUES (1);"+schema)
		if _, err := restore(d, backup, false); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", schema, err, want)
		} else if err != nil {
			g.runs("SELECT * FROM old")
		}
		if _, err := restore(d, backup, true); err != nil {
			t.Fatalf("%s, by force: %v", schema, err)
		}
		g.wants("SELECT x FROM t NOT INDEXED", "[[1]]")
	}

	path := filepath.Join(t.TempDir(), "database")
	for module, want := range map[string]string{"spellfix1": "no such module: spellfix1", "FTS4(a, languageid=l)": "no such FTS4 option: languageid=l"} {
		dump := "BEGIN; CREATE TABLE t(x); " + dumped(module) + ";\nCOMMIT;"
		if got := runScript(t, path, dump); !strings.Contains(got, `line 2: the table "notes" cannot be read here (`+want) {
			t.Errorf("a dump: got %s", got)
		}
		if got := runScript(t, path, "SELECT name FROM sqlite_schema"); got != "[]" {
			t.Errorf("the dump has left %s", got)
		}
	}
}
