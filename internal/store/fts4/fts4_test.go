package fts4

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/store/sqlite"
)

type database struct {
	*testing.T
	conn *sqlite.Conn
}

func newDatabase(t *testing.T, statements ...string) database {
	conn, err := sqlite.Open("", sqlite.Options{MaxMemory: 256 << 20, InMemory: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	if err := Register(conn); err != nil {
		t.Fatal(err)
	}
	d := database{t, conn}
	d.runs(statements...)
	return d
}

// try returns the values of all rows with spaces between them, or else the error. A panic fails the test.
func (d database) try(sql string, parameters ...any) string {
	d.Helper()
	var values []string
	err := d.conn.Do(context.Background(), func() error {
		return d.conn.Query(sql, func(row *sqlite3.Stmt) error {
			for i := range row.ColumnCount() {
				values = append(values, row.ColumnText(i))
			}
			return nil
		}, parameters...)
	})
	if d.conn.IsBroken() {
		d.Fatalf("%.200s: %v", sql, err)
	} else if err != nil {
		return "error: " + err.Error()
	}
	return strings.Join(values, " ")
}

func (d database) wants(sql, want string, parameters ...any) {
	d.Helper()
	if got := d.try(sql, parameters...); got != want {
		d.Errorf("%.200s %.60q: got %.200q, want %q", sql, parameters, got, want)
	}
}

func (d database) refuses(sql, want string, parameters ...any) {
	d.Helper()
	if got := d.try(sql, parameters...); !strings.HasPrefix(got, "error: ") || !strings.Contains(got, want) {
		d.Errorf("%.200s: got %.200q, want an error with %q", sql, got, want)
	}
}

func (d database) runs(statements ...string) {
	d.Helper()
	for _, sql := range statements {
		d.wants(sql, "")
	}
}

const (
	create     = "CREATE VIRTUAL TABLE f USING fts4(a)"
	insert     = "INSERT INTO f VALUES (?)"
	match      = "SELECT docid FROM f WHERE f MATCH ?"
	checkIndex = "INSERT INTO f(f) VALUES ('integrity-check')"
)

func TestQueries(t *testing.T) {
	d := newDatabase(t, "CREATE VIRTUAL TABLE f USING fts4(a, b)",
		"INSERT INTO f VALUES ('Buy milk', 'today'), ('milk and mild tea', 'buy'), ('tea', NULL)")
	for query, want := range map[string]string{
		"MILK": "1 2", "mil": "", "mil*": "1 2", "buy tea": "2", "today OR tea": "1 2 3", "tea NOT milk": "3", `"buy milk"`: "1", `"milk buy"`: "",
		"b:buy": "2", "^milk": "2", "milk NEAR/1 tea": "", "tea NEAR/2 milk": "2", "milk NEAR today": "", "": "",
		"today OR tea AND mild": "1 2", "(today OR tea) AND mild": "2",
	} {
		d.wants(match, want, query)
	}
	for _, query := range []string{"OR", "milk AND", "(milk", "milk)", `"milk`, "(a b) NEAR c"} {
		d.refuses(match, "malformed MATCH expression: ["+query+"]", query)
	}
	d.wants("SELECT docid FROM f WHERE a MATCH 'buy OR tea' AND docid < 3 ORDER BY docid DESC", "2 1")
	d.wants("SELECT snippet(f, '[', ']', '~', 0, 2), offsets(f) FROM f WHERE f MATCH 'mil*'", "Buy [milk] 0 0 4 4 [milk] and~ 0 0 0 4 0 0 9 4")
	d.wants("SELECT hex(matchinfo(f, 'pnl')) FROM f WHERE f MATCH 'today'", "01000000030000000200000001000000")
	d.refuses("SELECT snippet(a) FROM f", "illegal first argument")
}

func TestTheIndexFollowsRandomEdits(t *testing.T) {
	d := newDatabase(t, "CREATE VIRTUAL TABLE f USING fts4(a, prefix=1)", "CREATE TABLE plain(a)")
	random := rand.New(rand.NewPCG(1, 4))
	for range 300 {
		id, text := random.IntN(40)-5, fmt.Sprintf("w%d w%d %s", random.IntN(5), random.IntN(5), strings.Repeat("x", random.IntN(3000)))
		edit := []string{"REPLACE INTO T(rowid, a) VALUES (%d, '%s')", "INSERT OR IGNORE INTO T(rowid, a) VALUES (%d, '%s')",
			"UPDATE T SET a = '%[2]s' WHERE rowid = %[1]d", "DELETE FROM T WHERE rowid = %d AND a <> '%s'"}[random.IntN(4)]
		d.runs("SAVEPOINT s")
		for _, table := range []string{" f", " plain"} {
			d.runs(fmt.Sprintf(strings.Replace(edit, " T", table, 1), id, text))
		}
		if random.IntN(10) == 0 {
			d.runs("ROLLBACK TO s")
		}
		d.runs("RELEASE s")
		word := fmt.Sprint("w", random.IntN(5))
		d.wants(match, d.try("SELECT rowid FROM plain WHERE instr(a, ?)", word), word)
	}
	d.wants("SELECT max(level % 1024) > 0, max(start_block) > 0 FROM f_segdir", "1 1")
	d.runs(checkIndex, "INSERT INTO f(f) VALUES ('optimize')", checkIndex)
	d.wants("SELECT count(*), (SELECT count(*) FROM f_segments) = sum(iif(start_block, end_block - start_block + 1, 0)) FROM f_segdir", "2 1")
	d.runs("UPDATE f_content SET c0a = 'other'")
	d.refuses(checkIndex, "damaged")
	d.runs("INSERT INTO f(f) VALUES ('rebuild')", checkIndex, "ALTER TABLE f RENAME TO 'a \"{row}'")
	d.wants(`SELECT count(*) FROM "a ""{row}" WHERE a MATCH 'other'`, d.try("SELECT count(*) FROM plain"))
	d.runs(`DROP TABLE "a ""{row}"`)
	d.wants("SELECT name FROM sqlite_schema", "plain")
}

func TestAStatementThatFailsLeavesNoHalf(t *testing.T) {
	d := newDatabase(t, create, "BEGIN", "INSERT INTO f VALUES ('one'), ('two')")
	d.refuses("INSERT INTO f(docid, a) VALUES (3, 'three'), (1, 'again')", "constraint failed")
	d.refuses("UPDATE f SET docid = 'text' WHERE docid = 1", "mismatch")
	d.refuses("REPLACE INTO f(docid, a) VALUES (1, printf('%.300000c', 'x'))", "longer than 256 KiB")
	d.runs("COMMIT", checkIndex)
	d.wants(match, "1 2", "one OR t* OR again")

	// The merge that meets the damage comes after the row has been stored.
	d.runs("INSERT INTO f SELECT 'more' FROM generate_series(1, 14)", "UPDATE f_segdir SET root = x'0005'", "BEGIN")
	d.refuses("INSERT INTO f VALUES ('last')", "rolled back")
	d.refuses("COMMIT", "no transaction is active")
	d.wants("SELECT count(*) FROM f", "16")
}

func TestContentElsewhere(t *testing.T) {
	d := newDatabase(t, "CREATE TABLE source(a)", "INSERT INTO source VALUES ('milk')", "CREATE VIRTUAL TABLE f USING fts4(content=source)",
		"INSERT INTO f(f) VALUES ('rebuild')", `CREATE VIRTUAL TABLE bare USING fts4(a, content="")`, "INSERT INTO bare(docid, a) VALUES (7, 'tea')")
	d.wants("SELECT docid, a FROM f WHERE f MATCH 'milk'", "1 milk")
	d.refuses("INSERT INTO f VALUES ('no docid')", "constraint failed")
	d.refuses("INSERT INTO bare(bare) VALUES ('rebuild')", "no such table")
	d.wants("SELECT docid FROM bare WHERE a MATCH 'tea'", "7")
	d.runs("CREATE VIRTUAL TABLE loop USING fts4(a, content=loop)")
	d.refuses("SELECT * FROM loop", "used by its own content")
}

func TestWhatIsMissingIsRefusedByName(t *testing.T) {
	d := newDatabase(t, create, "INSERT INTO f VALUES ('milk')")
	for arguments, want := range map[string]string{
		"order=desc": "option: order=desc", "languageid=l": "option: languageid=l", "compress=zip, uncompress=unzip": "option: compress=zip",
		"tokenize=icu": "tokenizer: icu", "tokenize=simple x y": "tokenizer: simple x y", "tokenize=unicode61 other": "tokenizer: unicode61 other",
		"notindexed=b": "no such column: b", "prefix='1" + strings.Repeat(",1", 31) + "'": "up to 31",
	} {
		d.refuses("CREATE VIRTUAL TABLE g USING fts4(a, "+arguments+")", want)
	}
	d.runs("CREATE VIRTUAL TABLE g USING fts4(a, prefix='1" + strings.Repeat(",1", 30) + "')")
	d.refuses("INSERT INTO f(f) VALUES ('automerge=2')", "command: automerge=2")
	d.refuses("SELECT matchinfo(f, 'ps') FROM f WHERE f MATCH 'milk'", "request: s")
}

func TestLimitsOfAQueryAndARow(t *testing.T) {
	d := newDatabase(t, create, "INSERT INTO f VALUES ('a')")
	for limit, query := range map[int]func(int) string{
		1000:     func(n int) string { return strings.Repeat("a ", n) },
		100:      func(n int) string { return strings.Repeat("(", n) + "a" + strings.Repeat(")", n) },
		64 << 10: func(n int) string { return "a" + strings.Repeat(" ", n-1) },
	} {
		d.wants(match, "1", query(limit))
		d.refuses(match, "too large", query(limit+1))
	}
	d.wants(insert, "", strings.Repeat("x", 256<<10))
	d.refuses(insert, "longer than 256 KiB", strings.Repeat("x", 256<<10+1))
	words := func(count int) string {
		var text []byte
		for i := range count {
			text = fmt.Append(text, i, " ")
		}
		return string(text)
	}
	d.wants(insert, "", words(45000))
	d.wants("UPDATE f SET a = a || 'more' WHERE docid = 3", "")
	d.refuses(insert, "too many words", words(50000))
}

// addLargeSegment adds a segment in which the term x is in one row so often that the list of its positions has about that size.
func (d database) addLargeSegment(docid byte, size int) {
	doclist := slices.Concat([]byte{docid, 2}, slices.Repeat([]byte{3}, size), []byte{0})
	d.wants("INSERT INTO f_segdir VALUES (0, ?, 0, 0, 0, ?)", "", int64(docid), appendSized([]byte{0, 1, 'x'}, doclist))
}

func TestMemoryIsBoundedForAllCursorsTogether(t *testing.T) {
	d := newDatabase(t, create)
	d.addLargeSegment(1, 1<<20)
	join := func(count int) string {
		return "SELECT count(*) FROM " + strings.Repeat("(SELECT docid FROM f WHERE f MATCH 'x') CROSS JOIN ", count) + "(SELECT 1)"
	}
	d.refuses(join(12), "more than 12 MiB")
	d.wants(join(10), "1")
}

func TestWritingGoesOnWhenAMergeIsTooLarge(t *testing.T) {
	d := newDatabase(t, create)
	d.addLargeSegment(14, 4<<20)
	d.addLargeSegment(15, 4<<20)
	d.runs("BEGIN", "INSERT INTO f VALUES ('milk')")
	d.refuses("INSERT INTO f(f) VALUES ('optimize')", "more than 12 MiB")
	d.runs("COMMIT")
	d.wants(match, "1", "milk")
	d.wants("SELECT count(*), max(level), (SELECT count(*) FROM f_segments) FROM f_segdir", "3 0 0")
}

func TestASearchHeedsAnInterrupt(t *testing.T) {
	d := newDatabase(t, create, "INSERT INTO f VALUES ('a')")
	ctx, cancel := context.WithCancel(context.Background())
	defer d.conn.SetInterrupt(d.conn.SetInterrupt(ctx))
	f := &table{module: &module{conn: d.conn}, options: options{tokenizer: simple}}
	cancel()
	doclist := []byte{1, 2, 0}
	for name, work := range map[string]func(){
		"splitting text":   func() { _ = slices.Collect(f.tokens([]byte("a"))) },
		"combining":        func() { f.combine([][]byte{doclist}, false, appendNewest) },
		"finding next row": func() { f.newSearch(&node{doclist: doclist}).next() },
		"reading a node":   func() { (&segmentReader{table: f, rest: []byte{1, 'a'}, isFirstInNode: true}).readTerm() },
	} {
		if !errors.Is(catch(work), sqlite3.INTERRUPT) {
			t.Errorf("%s goes on", name)
		}
	}
}

// FuzzHostileIndex fails if any bytes in the shadow tables, or any query, make a statement panic, or leave what rebuild cannot mend.
func FuzzHostileIndex(f *testing.F) {
	leaf := []byte("\x00\x04milk\x06\x01\x02\x01\x01\x03\x00\x02\x01x\x03\x01\x03\x00")
	f.Add(leaf, []byte{}, int64(0), int64(0), `mi* OR "milk mix"`)
	f.Add([]byte("\x01\x01\x01n"), leaf, int64(1), int64(1), "b:milk NEAR/2 mix NOT (^a)")
	f.Add([]byte("\x02\x01"), []byte("\x01\x01"), int64(1), int64(1<<62), "milk")
	f.Add([]byte("\x00\x04milk\x05\x01\x01\x09\x02\x00"), []byte("\xff"), int64(0), int64(0), "milk")
	f.Fuzz(func(t *testing.T, root, block []byte, first, last int64, query string) {
		d := newDatabase(t, "CREATE VIRTUAL TABLE f USING fts4(a, b, tokenize=unicode61)", "INSERT INTO f VALUES ('milk mix', 'a milk')")
		d.wants("INSERT INTO f_segdir VALUES (0, 15, ?1, ?2, ?2, ?3)", "", first, last, root)
		d.wants("INSERT INTO f_segments VALUES (1, ?)", "", block)
		d.wants("UPDATE f_stat SET value = ?", "", block)
		d.try("SELECT snippet(f), offsets(f), matchinfo(f, 'xnl') FROM f WHERE f MATCH ?", query)
		d.try(checkIndex)
		d.try(insert, query)
		d.try("DELETE FROM f WHERE docid = 1")
		d.runs("INSERT INTO f(f) VALUES ('rebuild')", checkIndex)
	})
}
