//go:build fleet

package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// A sqlGenerator makes a random schema, and statements for it. Each statement is one line, each row that it returns is one
// text, and none depends on the order in which SQLite happens to visit rows.
type sqlGenerator struct {
	*rand.Rand
	// hasSearch says that the schema has a full-text index.
	hasSearch bool
}

const sqlTables = 3

func (g sqlGenerator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g sqlGenerator) table() string { return fmt.Sprint("t", g.IntN(sqlTables)) }

func (g sqlGenerator) word() string { return g.pick("milk", "bread", "tea", "buy", "running", "runs") }

func (g sqlGenerator) key() string {
	quote := g.pick("'", "'", `"`)
	return g.pick("NULL", fmt.Sprint(quote, "k", g.IntN(4), quote), fmt.Sprint(quote, "k", g.IntN(12), quote), fmt.Sprint("'K", g.IntN(12), "'"))
}

func (g sqlGenerator) number() string {
	return g.pick(fmt.Sprint(g.IntN(20)), fmt.Sprint(g.IntN(20)-2), fmt.Sprint(g.IntN(9), ".5"), "'7'", "changes()", "NULL")
}

func (g sqlGenerator) row() string {
	id := g.pick("NULL", "NULL", fmt.Sprint(g.IntN(15)))
	return fmt.Sprintf("(%s, %s, %s, '%s; %s')", id, g.key(), g.number(), g.word(), g.word())
}

func (g sqlGenerator) condition() string {
	return g.pick("k = "+g.key(), "n > "+g.number(), fmt.Sprint("id % 3 = ", g.IntN(3)), "body LIKE '%"+g.word()+"'", "0")
}

func (g sqlGenerator) schema() []string {
	statements := []string{"CREATE TABLE noise(x)", "INSERT INTO noise VALUES (1), (2), (3), (4), (5)", "CREATE TABLE log(id INTEGER PRIMARY KEY, what)"}
	for i := range sqlTables {
		name := fmt.Sprint("t", i)
		reference := g.pick("", "", " REFERENCES t0(id) ON DELETE "+g.pick("CASCADE", "SET NULL", "RESTRICT"))
		kind := g.pick("INTEGER", "REAL", "")
		if i == 0 || kind == "REAL" { // SQLite 3.40 can miss the parent of a value in a REAL column.
			reference = ""
		}
		statements = append(statements,
			fmt.Sprintf("CREATE TABLE %s(id INTEGER PRIMARY KEY%s, k TEXT%s UNIQUE, n %s%s%s, body TEXT)", name, g.pick("", " AUTOINCREMENT"),
				g.pick("", " NOT NULL", " COLLATE NOCASE", ` CHECK (k <> "k3")`), kind, g.pick("", " CHECK (n >= 0)"), reference),
			fmt.Sprintf("CREATE TABLE totals_%s(k, n)", name),
			fmt.Sprintf(`CREATE VIEW view_%s AS SELECT id, k, n, json_object('k', k) ->> 'k' AS j, rank() OVER (ORDER BY n) AS r FROM %[1]s WHERE k IS NOT "k1"`, name),
			fmt.Sprintf("CREATE TRIGGER through_%s INSTEAD OF INSERT ON view_%[1]s BEGIN UPDATE %[1]s SET n = new.n WHERE k = new.k; "+
				"INSERT INTO %[1]s(k, n) SELECT new.k, new.n WHERE changes() = 0; END", name))
		for j := range g.IntN(4) {
			statements = append(statements, g.trigger(fmt.Sprint(name, "_", j), name))
		}
	}
	if g.hasSearch {
		statements = append(statements, "CREATE VIRTUAL TABLE search USING fts5(body, tokenize="+g.pick("porter", "unicode61", "ascii")+")",
			"CREATE VIEW found AS SELECT rowid AS id, highlight(search, 0, '<', '>') AS body FROM search('milk')",
			"CREATE TRIGGER index_new AFTER INSERT ON t0 BEGIN DELETE FROM search WHERE rowid = new.id; "+
				"INSERT INTO search(rowid, body) VALUES (new.id, new.body); END",
			"CREATE TRIGGER index_old AFTER DELETE ON t0 BEGIN DELETE FROM search WHERE rowid = old.id; END")
	}
	return statements
}

func (g sqlGenerator) trigger(name, table string) string {
	event := g.pick("INSERT", "UPDATE", "DELETE")
	row := map[bool]string{true: "old", false: "new"}[event == "DELETE"]
	body := g.pick(
		"UPDATE totals_TABLE SET n = n + 1 WHERE k = ROW.k; INSERT INTO totals_TABLE SELECT ROW.k, 1 WHERE changes() = 0;",
		`INSERT INTO log(what) VALUES ("before " || changes()); UPDATE totals_TABLE SET n = n; INSERT INTO log(what) VALUES (changes());`,
		"SELECT RAISE("+g.pick("ABORT, 'refused'", "FAIL, 'failed'", "ROLLBACK, 'undone'", "IGNORE")+") WHERE ROW.k = 'k2';",
		"INSERT INTO log(what) SELECT count(*) FROM pragma_table_info('TABLE');")
	body = strings.NewReplacer("TABLE", table, "ROW", row).Replace(body)
	when := g.pick("", "", " WHEN changes() <> 1")
	return fmt.Sprintf("CREATE TRIGGER %s %s %s ON %s%s BEGIN %s END", name, g.pick("BEFORE", "AFTER", "AFTER"), event, table, when, body)
}

func (g sqlGenerator) statement() string {
	table, conflict := g.table(), g.pick("", "", " OR IGNORE", " OR REPLACE", " OR FAIL", " OR ROLLBACK")
	switch g.IntN(12) {
	case 0, 1, 2:
		return fmt.Sprintf("INSERT%s INTO %s VALUES %s%s", conflict, table, g.row(), g.pick("", ", "+g.row(), ", "+g.row()+", "+g.row()))
	case 3, 4:
		action := g.pick("NOTHING", "UPDATE SET n = n + excluded.n", "UPDATE SET body = excluded.body WHERE n > 3")
		return fmt.Sprintf("INSERT INTO %s VALUES %s ON CONFLICT(k) DO %s RETURNING 'row ' || id", table, g.row(), action)
	case 5:
		return fmt.Sprintf("INSERT INTO view_%s(k, n) VALUES (%s, %s)", table, g.key(), g.number())
	case 6:
		return fmt.Sprintf("UPDATE%s %s SET %s WHERE %s", conflict, table, g.pick("n = n - 3", "n = "+g.number(), "k = "+g.key()), g.condition())
	case 7:
		return fmt.Sprintf("DELETE FROM %s WHERE %s", table, g.condition())
	case 8:
		if g.hasSearch { // The index writes at a commit, which leaves changes() at a number that differs between versions.
			return "DELETE FROM search WHERE search MATCH '" + g.word() + " " + g.word() + "'"
		}
		return g.pick("BEGIN", "BEGIN IMMEDIATE", "COMMIT", "COMMIT", "ROLLBACK", "SAVEPOINT s", "ROLLBACK TO s", "RELEASE s")
	case 9:
		query := g.pick(g.word(), g.word()+" OR "+g.word(), g.word()+" NOT "+g.word(), "ru*", "AND")
		return fmt.Sprintf("SELECT rowid || ' ' || snippet(search, 0, '<', '>', '', 2) FROM search WHERE search MATCH '%s' ORDER BY rowid", query)
	case 10:
		return fmt.Sprintf("SELECT printf('%%s %%s %%s %%s', id, j, quote(n), r) FROM view_%s ORDER BY id", table)
	}
	return g.pick("SELECT missing FROM "+table, "INSERT INTO "+table+" VALUES (1)", "INSERT INTO "+table+"(id) VALUES ('text')", "SELEC", "SELECT json('{')")
}

// statements ends with no transaction open, and with the content of every table.
func (g sqlGenerator) statements(n int) (statements []string) {
	for range n {
		statements = append(statements, g.statement())
	}
	statements = append(statements, "COMMIT", "SELECT 'log ' || what FROM log ORDER BY id", "SELECT id || ' ' || body FROM found ORDER BY id")
	for i := range sqlTables {
		statements = append(statements, fmt.Sprintf("SELECT printf('%%s %%s %%s %%s', id, quote(k), quote(n), body) FROM t%d ORDER BY id", i),
			fmt.Sprintf("SELECT quote(k) || ' ' || n FROM totals_t%d ORDER BY 1", i))
	}
	return append(statements, "PRAGMA integrity_check")
}
