package sqldb

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/runner/runner/internal/store/sqlite"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

func (q *writerQueue) waiting() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiters)
}

// newPatientDatabase is for tests in which a writer must wait however slow the machine is.
func newPatientDatabase(t *testing.T) *Database {
	d := newDatabase(t, 0)
	d.writers.patience = time.Hour
	return d
}

func TestWritersGoInOrderAndWaitWithoutConnections(t *testing.T) {
	d := newPatientDatabase(t)
	first := newGuest(t, d)
	first.runs("CREATE TABLE t(x)", "BEGIN IMMEDIATE")
	var writers sync.WaitGroup
	for i := range 30 {
		writers.Go(func() { newGuest(t, d).runs(fmt.Sprintf("INSERT INTO t VALUES (%d)", i+1)) })
		eventually(t, "the writer waits", func() bool { return d.writers.waiting() == i+1 })
	}
	if len(d.idle) != 1 {
		t.Errorf("the writers have left %d connections idle, and should have shared one", len(d.idle))
	}
	first.runs("COMMIT")
	writers.Wait()
	first.wants("SELECT count(*) FROM t WHERE x = rowid", "[[30]]")
}

func TestOnlyAWriterThatCouldSucceedWaits(t *testing.T) {
	d := newPatientDatabase(t)
	holder, reader := newGuest(t, d), newGuest(t, d)
	holder.runs("CREATE TABLE t(x)", "BEGIN", "INSERT INTO t VALUES (1)")
	reader.wants("PRAGMA journal_mode=WAL", "[[wal]]")
	newGuest(t, d).runs("CREATE TEMP TABLE mine(x)", "INSERT INTO mine VALUES (1)")
	reader.runs("BEGIN", "SELECT * FROM t")
	reader.wants("INSERT INTO t VALUES (2)", "database is locked")
	holder.runs("COMMIT")
	reader.wants("INSERT INTO t VALUES (2)", "database is locked") // What it has read is out of date.
	holder.runs("INSERT INTO t VALUES (3)")
}

func TestTheTurnIsPassedOnHoweverAWriterEnds(t *testing.T) {
	d := newPatientDatabase(t)
	newGuest(t, d).runs("CREATE TABLE t(x UNIQUE)", "INSERT INTO t VALUES (1)")
	for _, statements := range [][]string{
		{"INSERT INTO t VALUES (1)"}, {"INSERT INTO t VALUES (?)"}, {"BEGIN IMMEDIATE", "ROLLBACK"}, {"PRAGMA foreign_keys=ON", "DELETE FROM t WHERE 0"},
		{"BEGIN IMMEDIATE", "INSERT OR ROLLBACK INTO t VALUES (1)"}, {"SAVEPOINT a", "DELETE FROM t WHERE 0", "RELEASE a"},
		{"BEGIN IMMEDIATE", "SELECT DISTINCT zeroblob(16000000) || value FROM generate_series(1, 9) ORDER BY 1"},
	} {
		g := newGuest(t, d)
		for _, sql := range statements {
			g.try(sql)
		}
		if !d.writers.tryTurn() {
			t.Fatalf("the turn is still taken after %q", statements)
		}
		d.writers.endTurn()
	}
}

func TestAWriterWaitsForAsLongAsTheQueueMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newWriterQueue()
		var writers sync.WaitGroup
		for range 10 {
			writers.Go(func() {
				if err := q.awaitTurn(context.Background()); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(sqlite.BusyTime - time.Millisecond)
				q.endTurn()
			})
		}
		writers.Wait()

		q.tryTurn()
		start := time.Now()
		if err := q.awaitTurn(context.Background()); err != errLocked || time.Since(start) != 5*time.Second {
			t.Errorf("behind a writer that does not end: got %v after %v", err, time.Since(start))
		}
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if err := q.awaitTurn(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("when the request ends: got %v", err)
		}
		if q.endTurn(); !q.tryTurn() {
			t.Error("the turn went to a writer that had given up")
		}
	})
}
