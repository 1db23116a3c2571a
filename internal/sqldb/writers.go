package sqldb

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/runner/runner/internal/sqlite"
)

// errLocked has SQLite's own words for a writer that has waited too long.
const errLocked Refusal = "database is locked"

// A writerQueue gives the writers of one process their turns at a database in the order of their arrival.
//
// SQLite's lock is what keeps writers apart, and nothing depends on the queue for that. But writers that wait for that
// lock poll it, each with a connection of its own, so that many of them waste the processor and some never get it.
type writerQueue struct {
	turn *semaphore.Weighted

	mu sync.Mutex
	// lastMoved is when a turn last ended.
	lastMoved time.Time
}

func newWriterQueue() *writerQueue { return &writerQueue{turn: semaphore.NewWeighted(1)} }

// tryTurn takes the turn if nobody has it or waits for it.
func (q *writerQueue) tryTurn() bool { return q.turn.TryAcquire(1) }

// awaitTurn waits for as long as the queue moves. It gives up once a single writer has kept it waiting for [sqlite.BusyTime].
func (q *writerQueue) awaitTurn(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var watchdog *time.Timer
	q.mu.Lock() // This keeps the function below from reading watchdog before it is set.
	watchdog = time.AfterFunc(sqlite.BusyTime, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		if left := sqlite.BusyTime - time.Since(q.lastMoved); left > 0 && ctx.Err() == nil {
			watchdog.Reset(left)
		} else {
			cancel(errLocked)
		}
	})
	q.mu.Unlock()
	defer watchdog.Stop()
	if q.turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	return nil
}

func (q *writerQueue) endTurn() {
	q.mu.Lock()
	q.lastMoved = time.Now()
	q.mu.Unlock()
	q.turn.Release(1)
}
