package sqldb

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/store/sqlite"
)

// These tests spell out the numbers of the manual, so that they also fail if a constant changes.

func TestARequestHoldsFourConnectionsAndNoMore(t *testing.T) {
	d := newDatabase(t, 0)
	for _, holding := range []string{"BEGIN", "PRAGMA foreign_keys=OFF", "CREATE TEMP TABLE t(x)"} {
		g := newGuest(t, d)
		another := func() guest { return guest{t, d.Connect(), g.session} }
		g.runs(holding)
		for range 3 {
			another().wants("SELECT 1", "[[1]]")
			another().runs(holding)
		}
		another().wants("SELECT 1", "the request has 4 connections")
		newGuest(t, d).wants("SELECT 1", "[[1]]")
		g.Reset()
		another().runs(holding)
	}
}

func TestAStatementDoesNotWaitForASlotThatWillNotComeFree(t *testing.T) {
	d := newPatientDatabase(t)
	g, blocker := newGuest(t, d), newGuest(t, d)
	another := func() guest { return guest{t, d.Connect(), g.session} }
	for range 3 {
		another().runs("BEGIN")
	}
	blocker.runs("BEGIN IMMEDIATE")
	answers := make(chan string)
	for range 2 { // One takes the last slot and waits for the blocker. The other waits for that slot.
		go func() { answers <- another().try("BEGIN IMMEDIATE") }()
	}
	eventually(t, "a writer waits", func() bool { return d.writers.waiting() == 1 })
	blocker.runs("COMMIT")
	if got := <-answers + <-answers; !strings.Contains(got, "[]") || !strings.Contains(got, "close one first") {
		t.Errorf("got %s", got)
	}
}

// distinctMiB keeps as many values of 1 MiB in memory as its parameter says.
const distinctMiB = "SELECT count(*) FROM (SELECT DISTINCT zeroblob(1 << 20) || value FROM generate_series(1, ?))"

func TestAConnectionHas64MiBUnlessItIsGivenAnotherLimit(t *testing.T) {
	for _, c := range []struct{ limit, within, past int64 }{{0, 50, 64}, {16 << 20, 8, 16}, {96 << 20, 70, 96}} {
		all := NewDatabases(t.TempDir(), 0, slog.New(slog.DiscardHandler))
		must(all.LimitMemory(c.limit))
		t.Cleanup(func() { _ = all.Close() })
		g := newGuest(t, all.Open(DefaultName))
		g.wants(distinctMiB, fmt.Sprintf("[[%d]]", c.within), c.within)
		g.wants(distinctMiB, "more memory", c.past)
		g.wants("SELECT 1", "[[1]]")
	}
	for limit, isValid := range map[int64]bool{-1: false, 4<<20 - 1: false, 4 << 20: true, 2 << 30: true, 2<<30 + 1: false} {
		all := NewDatabases(t.TempDir(), 0, slog.New(slog.DiscardHandler))
		t.Cleanup(func() { _ = all.Close() })
		if err := all.LimitMemory(limit); (err == nil) != isValid {
			t.Errorf("the limit %d: got %v", limit, err)
		} else if isValid {
			newGuest(t, all.Open(DefaultName)).runs("CREATE VIRTUAL TABLE words USING fts5(text)")
		}
	}
}

func logSize(d *Database) int64 {
	log, _ := sqlite.StampOf(d.path + sqlite.LogSuffix)
	return log.Size
}

// With a limit of 1 MiB, no write starts once the log has 16 MiB, and one that has started may add a little over 1 MiB.
const largestLog = 17<<20 + 64<<10

func TestAStatementThatPassesForAReadCannotOverfillTheLog(t *testing.T) {
	t.Parallel()
	const optimize = "SELECT * FROM pragma_optimize(0x10002)"
	d := newDatabase(t, 1<<20)
	writer, reader := newGuest(t, d), newGuest(t, d)
	// SQLite estimates a table's size from its first page. One large row there makes it analyze the table at every optimize.
	writer.runs("CREATE TABLE t(x, padding)", "CREATE INDEX "+strings.Repeat("i", 20_000)+" ON t(x)", "CREATE TABLE filler(x)",
		"INSERT INTO t VALUES (0, zeroblob(4040))", "INSERT INTO t(x) SELECT 1 FROM generate_series(1, 500)", "INSERT INTO filler VALUES (1)")
	reader.runs("BEGIN", "SELECT * FROM t WHERE 2 = x")
	for logSize(d) < 16<<20 {
		writer.runs("UPDATE filler SET x = randomblob(200000)")
	}
	got, runs := "[]", 0
	for ; got == "[]" && runs < 200; runs++ {
		got = writer.try(optimize)
	}
	if got != ErrFull.Error() || runs < 2 || logSize(d) > largestLog {
		t.Errorf("after %d runs, got %s and a log of %d bytes", runs, got, logSize(d))
	}
	reader.session.Close()
	writer.runs("DELETE FROM filler", optimize)
	if d.health.Failures() != 0 {
		t.Error("reaching a limit counts as a failure of the database")
	}
}

func TestOneTransactionCannotOverfillTheLog(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, 1<<20)
	// The operator may have made the database larger than a guest could.
	runScript(t, d.path, "CREATE TABLE t(n, x); INSERT INTO t SELECT 1, zeroblob(3000) FROM generate_series(1, 6000)")
	g := newGuest(t, d)
	g.wants("UPDATE t SET n = 2", ErrFull.Error())
	if logSize(d) > largestLog {
		t.Errorf("the log has %d bytes", logSize(d))
	}
	g.wants("SELECT max(n) FROM t", "[[1]]")
	g.runs("UPDATE t SET n = 2 WHERE rowid <= 4000", "DELETE FROM t")
}

func TestNoPragmaOutlivesItsRequest(t *testing.T) {
	d := newDatabase(t, 0)
	// The two pragmas left out are stored in the file, and data_version counts the commits of others.
	settings := slices.DeleteFunc(slices.Concat(harmlessPragmas, personalPragmas, hostsPragmas), func(name string) bool {
		return name == "user_version" || name == "application_id" || name == "data_version"
	})
	describe := func() (state string) {
		g := newGuest(t, d)
		defer g.session.Close()
		for _, name := range settings {
			if !strings.HasSuffix(name, "_list") {
				state += fmt.Sprintln(name, g.try("PRAGMA "+name), g.try("PRAGMA temp."+name))
			}
		}
		return state + g.try("SELECT 'a' LIKE 'A'")
	}
	before := describe()
	for _, name := range settings {
		g := newGuest(t, d)
		for _, value := range []string{"0", "1", "'UTF-16'", "''", "[]", "512"} {
			g.try("PRAGMA " + name + "=" + value)
			g.try("EXPLAIN PRAGMA main." + name + "(" + value + ")")
			g.try("SELECT 1; PRAGMA " + name + "=" + value)
			g.try("SELECT * FROM pragma_" + name + "(" + value + ")")
		}
		g.session.Close()
		if after := describe(); after != before {
			t.Fatalf("after %s was set, the next request sees\n%s\nand not\n%s", name, after, before)
		}
	}
}
