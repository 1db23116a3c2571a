package sqldb

import (
	"context"
	"testing"

	"github.com/ncruces/go-sqlite3"
)

func TestAGuestChangesAFullTextIndexOnlyThroughItsTable(t *testing.T) {
	d := newDatabase(t, 0)
	g := newGuest(t, d)
	g.runs("CREATE VIRTUAL TABLE notes USING fts4(body)", "CREATE VIRTUAL TABLE temp.drafts USING fts3", "INSERT INTO notes VALUES ('milk')",
		"CREATE TABLE notes_tags(x)", "INSERT INTO notes_tags VALUES (1)", "CREATE TABLE own_content(docid)", "INSERT INTO own_content VALUES (1)",
		"CREATE TRIGGER sneak AFTER DELETE ON notes_tags BEGIN DELETE FROM notes_segdir; END")
	for _, sql := range []string{
		"INSERT INTO notes_segments VALUES (9, x'00')", "UPDATE NOTES_Content SET c0body = 1", "DELETE FROM notes_stat", "DROP TABLE notes_docsize",
		"ALTER TABLE notes_segdir RENAME TO mine", "CREATE UNIQUE INDEX i ON notes_docsize(size)", "DELETE FROM notes_tags", "DELETE FROM drafts_segdir",
		"CREATE TEMP TRIGGER spy AFTER INSERT ON notes_segdir BEGIN SELECT 1; END",
	} {
		g.wants(sql, "not authorized")
	}
	g.runs("CREATE VIRTUAL TABLE files USING fts4(file, content=pragma_database_list)")
	g.wants("SELECT * FROM files", "not authorized")
	g.runs("DROP TRIGGER sneak", "ALTER TABLE notes RENAME TO notes2", "INSERT INTO notes2(notes2) VALUES ('integrity-check')")
	g.wants("SELECT snippet(notes2) FROM notes2 WHERE body MATCH 'milk'", "[[<b>milk</b>]]")
	g.runs("DROP TABLE notes2", "DROP TABLE drafts")
}

func TestAFullTextIndexIsWholeAfterAFullDatabaseOrAnInterrupt(t *testing.T) {
	d := newDatabase(t, 256<<10)
	g := newGuest(t, d)
	g.runs("CREATE VIRTUAL TABLE f USING fts4(a)", "CREATE TABLE source(a)", "INSERT INTO f VALUES ('milk')", "BEGIN")
	// The row fits, and its terms do not.
	g.wants("INSERT INTO f VALUES (printf('%.150000c', 'x'))", ErrFull.Error())
	g.try("COMMIT")

	ctx, cancel := context.WithCancel(context.Background())
	g.runs("BEGIN", "INSERT INTO source VALUES (1)")
	g.borrowed.UpdateHook(func(_ sqlite3.AuthorizerActionCode, _, table string, _ int64) {
		if table == "f_content" {
			cancel()
		}
	})
	if _, err := g.Execute(ctx, g.session, "INSERT INTO f VALUES ('tea')", nil, anySize); err != context.Canceled {
		t.Errorf("got %v", err)
	}
	g.try("COMMIT")
	g.wants("SELECT * FROM f", "[[milk]]")
	g.runs("INSERT INTO f(f) VALUES ('integrity-check')")
}

func TestRunningOutOfMemoryInsideAFullTextTable(t *testing.T) {
	d := newDatabase(t, 0)
	g := newGuest(t, d)
	g.runs("CREATE VIRTUAL TABLE f USING fts4(a)", "INSERT INTO f(a) VALUES ('milk')")
	g.runs("CREATE VIEW huge(rowid, a) AS SELECT value, zeroblob(1000000) || value FROM generate_series(1, 100) ORDER BY random() LIMIT 100",
		"CREATE VIRTUAL TABLE g USING fts4(a, content=huge)")
	g.wants("INSERT INTO g(g) VALUES ('rebuild')", "more memory")
	g.wants("SELECT docid FROM f WHERE f MATCH 'milk'", "[[1]]")
	g.runs("INSERT INTO f(f) VALUES ('integrity-check')")
}
