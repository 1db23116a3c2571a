//go:build fleet

package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// ftsTables are the kinds of table to compare. Each has the columns a and b. One with content= indexes the table source.
var ftsTables = []string{
	"fts4(a, b)", "fts3(a TEXT, 'b', tokenize porter)", `fts4(a, b, prefix="1,3", tokenize=unicode61)`, "fts4(content=source)",
	`FTS4(a, b, notindexed=a, matchinfo=fts3, tokenize=unicode61 "remove_diacritics=0" "tokenchars=-" "separators=É")`,
}

// An ftsGenerator makes statements for the full-text table f.
type ftsGenerator struct {
	sqlGenerator
	table string
}

func (g ftsGenerator) word() string {
	if g.IntN(4) == 0 {
		return fmt.Sprint("w", g.IntN(300))
	}
	return g.pick("milk", "Milk", "mild", "buy", "buying", "tea", "teas", "or", "café", "CAFÉ", "x_y", "a")
}

func (g ftsGenerator) text() string {
	if g.IntN(12) == 0 {
		return g.pick("NULL", "''", "12", "1.5", "'...'")
	}
	text := g.pick("", "", "(")
	for range g.IntN(1 << g.IntN(7)) {
		text += g.word() + g.pick(" ", " ", " ", ", ", "-", ". ")
	}
	return "'" + text + g.word() + g.pick("", "!") + "'"
}

func (g ftsGenerator) phrase() string {
	term := func() string {
		return g.pick(g.word(), g.word(), g.word(), g.pick("m*", "mil*", "w1*", "t*", "^"+g.word()))
	}
	return g.pick(term(), term(), g.pick("a:", "B:")+term(), `"`+term()+" "+term()+`"`)
}

func (g ftsGenerator) near() string {
	return g.phrase() + g.pick(" NEAR ", " NEAR/0 ", " NEAR/2 ") + g.phrase() + g.pick("", "", " NEAR/3 "+g.phrase())
}

func (g ftsGenerator) query(depth int, leaf func() string) string {
	if depth == 0 || g.IntN(4) == 0 {
		return leaf()
	}
	return fmt.Sprintf(g.pick("%s", "(%s)"), g.query(depth-1, leaf)+g.pick(" ", " AND ", " OR ", " OR ", " NOT ")+g.query(depth-1, leaf))
}

// jumble returns a query that is often malformed.
func (g ftsGenerator) jumble() (query string) {
	for range g.IntN(6) {
		query += g.pick("milk", "tea", "buy", "(", ")", `"`, "OR", "AND", "NOT", "NEAR", "NEAR/1", "a:", "*", "-", "^", "c:") + g.pick(" ", " ", "")
	}
	return query
}

func (g ftsGenerator) search() string {
	where := func(query string) string {
		return " FROM f WHERE " + g.pick("f", "f", "f", "a", "b") + " MATCH '" + query + "'" + g.pick("", "", " AND docid > 20", " AND rowid <= 30")
	}
	list := func(value, from string) string {
		return "SELECT 'row ' || coalesce(group_concat(v, ';'), '') FROM (SELECT " + value + " AS v" + from + ")"
	}
	format := "pcx"
	if strings.HasPrefix(g.table, "fts4") {
		format = "nalxp"
	}
	detail := "docid || ' ' || " + g.pick("offsets(f)", "snippet(f)", "hex(matchinfo(f, '"+format+"'))",
		fmt.Sprintf("snippet(f, '[', ']', '~', %d, %d)", g.IntN(3)-1, g.IntN(16)-5))
	switch g.IntN(7) {
	case 0:
		return list("docid", where(g.jumble()))
	case 1: // A word that is split in two would put the NEAR inside an AND, where SQLite's matchinfo counts only one row.
		return list(detail, where(strings.ReplaceAll(g.near(), "x_y", "x"))+" LIMIT 8")
	case 2, 3:
		return list(detail, where(g.query(2, g.phrase))+" LIMIT 8")
	case 4:
		return list("rowid || quote(a) || quote(b)", " FROM f WHERE docid "+g.pick("= 7", "= '8'", "= 9.0", "< 2.5", ">= 40", "IN (1, 2)")+
			" ORDER BY docid"+g.pick("", " DESC")+" LIMIT 3")
	}
	return list("docid", where(g.query(3, func() string { return g.pick(g.phrase(), g.phrase(), g.near()) }))+g.pick("", " ORDER BY docid DESC"))
}

func (g ftsGenerator) edit() []string {
	id, values := fmt.Sprint(g.IntN(60)-5), g.text()+", "+g.text()
	if strings.Contains(g.table, "content=") {
		return []string{g.pick("INSERT OR IGNORE INTO source(rowid, a, b) VALUES ("+id+", "+values+")", "INSERT INTO source VALUES ("+values+")",
			"DELETE FROM source WHERE rowid = "+id, "UPDATE source SET b = "+g.text()+" WHERE rowid = "+id)}
	}
	conflict := g.pick("", "", "OR REPLACE ", "OR IGNORE ", "OR FAIL ")
	switch g.IntN(12) {
	case 0, 1:
		return []string{"INSERT " + conflict + "INTO f(" + g.pick("docid", "rowid") + ", a, b) VALUES (NULL, " + values + "), (" + id + ", " + values + ")"}
	case 2:
		return []string{"DELETE FROM f WHERE " + g.pick("docid = "+id, "f MATCH 'w1*' AND docid % 3 = 0")}
	case 3:
		return []string{"UPDATE f SET b = " + g.text() + " WHERE " + g.pick("docid = "+id, "a MATCH 'tea' AND docid < 30")}
	case 4:
		return []string{fmt.Sprint("UPDATE ", conflict, "f SET docid = ", id, " WHERE docid = ", g.IntN(50))}
	case 5:
		return append(append([]string{"SAVEPOINT s"}, g.edit()...), g.search(), g.pick("ROLLBACK TO s", "SELECT 'kept'"), "RELEASE s")
	}
	return []string{"INSERT INTO f VALUES (" + values + ")"}
}

func (g ftsGenerator) script(length int) (statements []string) {
	statements = []string{"BEGIN"}
	for range length {
		for _, edit := range g.edit() {
			// After other statements SQLite's counts show its own writes to the index, which it makes at other times than we do.
			switch statements = append(statements, edit); edit[:6] {
			case "INSERT":
				statements = append(statements, "SELECT changes() || ' ' || iif(changes(), last_insert_rowid(), 0)")
			case "UPDATE", "DELETE":
				statements = append(statements, "SELECT changes() || ''")
			}
		}
		statements = append(statements, g.search())
	}
	return append(statements, "COMMIT")
}

// The file goes back and forth between runner and sqlite3, while a second one stays with sqlite3.
func TestFleetFullTextSearchAgreesWithSQLite(t *testing.T) {
	t.Parallel()
	const checkIndex = "INSERT INTO f(f) VALUES ('integrity-check')"
	seen := ""
	for seed := range max(*sqlSeeds/2, len(ftsTables)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			p := withSharedCache(t)
			g := ftsGenerator{sqlGenerator{Rand: rand.New(rand.NewPCG(uint64(seed), 4))}, ftsTables[seed%len(ftsTables)]}
			s := p.serve(storeGuest, "--timeout=0", "--sqlite=default", "--sqlite=dumped")
			schema := "CREATE TABLE noise(x); CREATE TABLE source(a, b); CREATE VIRTUAL TABLE f USING " + g.table + `;
CREATE TRIGGER i AFTER INSERT ON source BEGIN INSERT INTO f(docid, a, b) VALUES (new.rowid, new.a, new.b); END;
CREATE TRIGGER d BEFORE DELETE ON source BEGIN DELETE FROM f WHERE docid = old.rowid; END;
CREATE TRIGGER b BEFORE UPDATE ON source BEGIN DELETE FROM f WHERE docid = old.rowid; END;
CREATE TRIGGER u AFTER UPDATE ON source BEGIN INSERT INTO f(docid, a, b) VALUES (new.rowid, new.a, new.b); END;`
			p.sqliteShell().run(0, "stock.db", schema)
			p.run(0, "sql", schema)
			counts := "SELECT '" + countsMark + "'"
			for round := range 3 {
				ours := sqlScript{g.script(70), counts}
				want := ours.inShell(p, "stock.db")
				ours.compare(t, "through a guest", ours.inGuest(s, sqlAPIs[seed%4], "default"), want)
				seen += strings.Join(want, "")
				p.run(0, "sql", checkIndex, g.pick("SELECT 1", "INSERT INTO f(f) VALUES ('optimize')", "INSERT INTO f(f) VALUES ('rebuild')"))
				p.run(0, "sql", "--backup=ours.db")
				p.sqliteShell().run(0, "ours.db", checkIndex)

				theirs := sqlScript{g.script(30), counts}
				theirs.compare(t, "in sqlite3, from our backup", theirs.inShell(p, "ours.db"), theirs.inShell(p, "stock.db"))
				if round == 1 {
					p.sqliteShell().run(0, "ours.db", "INSERT INTO f(f) VALUES ('merge=1,2')")
				}
				p.run(0, "sql", "--restore=ours.db")
			}
			p.start(p.sqliteShell().run(0, "stock.db", ".dump --preserve-rowids").stdout.String(), "sql", "--sqlite=dumped").wait(0)
			last := sqlScript{g.script(20), counts}
			last.compare(t, "after loading sqlite3's dump", last.inGuest(s, sqlAPIs[0], "dumped"), last.inShell(p, "stock.db"))
		})
	}
	contains(t, seen, "malformed MATCH", "constraint failed", "<b>milk</b>", "~[")
}

// Long terms with a common start make trees with several heights of interior nodes. Step by step merges leave unfinished segments.
func TestFleetLargeFullTextIndexesGoBackAndForth(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	const word = "printf('%.150c%d', 'w', "
	fill := func(from int) string {
		return fmt.Sprintf("INSERT INTO f(docid, a) SELECT value, 'all ' || %svalue * 7919 %% 100003) || ' ' || %[1]svalue) || printf('%%.*c', iif(value <= 3000, 1300, 100), 'z')"+
			" FROM generate_series(%d, %d); DELETE FROM f WHERE docid %% 11 = %d;", word, from, from+2999, from%11)
	}
	const checks = "INSERT INTO f(f) VALUES ('integrity-check'); SELECT count(*) || ' ' || sum(docid) FROM f WHERE f MATCH 'all';" +
		"SELECT count(*) || ' ' || sum(docid) FROM generate_series(1, 9000, 7) CROSS JOIN f WHERE f MATCH " + word + "value) || '*'"
	agree := func(when string) {
		p.run(0, "sql", "--backup=file.db")
		equal(t, when, p.run(0, "sql", checks).output(), p.sqliteShell().run(0, "file.db", checks).output())
	}
	p.run(0, "sql", "CREATE VIRTUAL TABLE f USING fts4(a, prefix=2)", fill(1), "INSERT INTO f(f) VALUES ('optimize')")
	equal(t, "a root is above interior nodes", p.run(0, "sql", "SELECT max(hex(substr(root, 1, 1))) >= '02' FROM f_segdir").output(), "1\n")
	agree("as we wrote it")
	p.sqliteShell().run(0, "file.db", fill(3001), fill(6001), "INSERT INTO f(f) VALUES ('merge=40,2')")
	equal(t, "a merge is unfinished", p.sqliteShell().run(0, "file.db", "SELECT count(*) > 0 FROM f_segments WHERE block IS NULL").output(), "1\n")
	p.run(0, "sql", "--restore=file.db")
	agree("as sqlite3 wrote it")
	p.run(0, "sql", fill(9001))
	agree("after our merges")
	p.sqliteShell().run(0, "file.db", "INSERT INTO f(f) VALUES ('merge=5000,2')")
	p.run(0, "sql", "--restore=file.db", "ALTER TABLE f RENAME TO g; ALTER TABLE g RENAME TO f")
	agree("after sqlite3 has gone on merging")
}

// sqlite3's check of an index that we wrote passes only if it gets the same terms from the text.
func TestFleetTokenizersAgreeWithSQLite(t *testing.T) {
	t.Parallel()
	p, g := withSharedCache(t), sqlGenerator{Rand: rand.New(rand.NewPCG(6, 1))}
	suffixes := strings.Fields(`s sses ies ss eed ed ing at bl iz y ational tional enci anci izer logi bli alli entli eli ousli ization ation ator
		alism iveness fulness ousness aliti iviti biliti icate ative alize iciti ical ful ness al ance ence er ic able ible ant ement ment
		ent sion tion ion ou ism ate iti ous ive ize e ll 7 _`)
	script := `BEGIN; CREATE TABLE source(a);
INSERT INTO source SELECT group_concat(char(value, 120, value, 120), ' ') FROM generate_series(1, 0x10ffff)
	WHERE value < 0x20000 OR value BETWEEN 0xe0000 AND 0xe0fff OR value % 97 = 0 GROUP BY value / 2000;`
	for range 40 {
		words, junk := "", ""
		for range 1000 {
			for range g.IntN(7) {
				words += g.pick("a", "e", "o", "y", "b", "t", "T", "l", "s", "w", "z", "tt")
			}
			words += g.pick(suffixes...) + g.pick("", g.pick(suffixes...)) + " "
			junk += g.pick("20", "41", "80", "bf", "bfbf", "a0", "c0", "c3", "cc", "e2", "ed", "ef", "f0", "f7", "fb", "fd", "ff")
		}
		script += "INSERT INTO source VALUES ('" + words + "'), (x'" + junk + "004142');"
	}
	checks := ""
	for i, tokenizer := range []string{"simple", "porter", "unicode61", `unicode61 "remove_diacritics=0"`, `unicode61 "remove_diacritics=2"`} {
		script += fmt.Sprintf("CREATE VIRTUAL TABLE f%d USING fts4(content=source, tokenize=%s); INSERT INTO f%[1]d(f%[1]d) VALUES ('rebuild');", i, tokenizer)
		checks += fmt.Sprintf("INSERT INTO f%d(f%[1]d) VALUES ('integrity-check');\n", i)
	}
	p.start(script+"COMMIT", "sql").wait(0)
	p.run(0, "sql", "--backup=file.db")
	p.sqliteShell().start(checks, "file.db").wait(0)
	p.sqliteShell().run(0, "file.db", "UPDATE source SET a = a || ' more' WHERE rowid = 1")
	p.sqliteShell().start(checks, "file.db").wait(1).says("malformed")
}
