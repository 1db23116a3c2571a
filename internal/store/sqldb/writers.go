package sqldb

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/store/sqlite"
)

// errLocked has SQLite's own words for a writer that has waited too long.
const errLocked Refusal = "database is locked"

// A writerQueue gives the writers of one process their turns at a database in the order of their arrival.
//
// SQLite's lock is what keeps writers apart, and nothing depends on the queue for that. But writers that wait for that
// lock poll it, each with a connection of its own, so that many of them waste the processor and some never get it.
type writerQueue struct {
	// patience is how long a writer waits while the queue does not move.
	patience time.Duration

	mu      sync.Mutex
	isTaken bool
	// waiters has a channel for each writer that waits, which is closed when the turn is that writer's.
	waiters []chan struct{}
	// lastMoved is when a turn last ended.
	lastMoved time.Time
}

func newWriterQueue() *writerQueue { return &writerQueue{patience: sqlite.BusyTime} }

// tryTurn takes the turn if nobody has it.
func (q *writerQueue) tryTurn() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	wasFree := !q.isTaken
	q.isTaken = true
	return wasFree
}

// awaitTurn waits for as long as the queue moves, however long that is, or until ctx ends.
func (q *writerQueue) awaitTurn(ctx context.Context) error {
	q.mu.Lock()
	if !q.isTaken {
		q.isTaken = true
		q.mu.Unlock()
		return nil
	}
	turn := make(chan struct{})
	q.waiters = append(q.waiters, turn)
	q.mu.Unlock()
	for left := q.patience; left > 0; left = q.patienceLeft() {
		select {
		case <-turn:
			return nil
		case <-ctx.Done():
			return q.leave(turn, context.Cause(ctx))
		case <-time.After(left):
		}
	}
	return q.leave(turn, errLocked)
}

func (q *writerQueue) patienceLeft() time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.patience - time.Since(q.lastMoved)
}

// leave takes a writer out of the queue and returns why. If its turn has come meanwhile, it has that, and the error is nil.
func (q *writerQueue) leave(turn chan struct{}, why error) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	place := slices.Index(q.waiters, turn)
	if place < 0 {
		return nil
	}
	q.waiters = slices.Delete(q.waiters, place, place+1)
	return why
}

// endTurn hands the turn straight to the next writer, so that none that comes later can overtake it.
func (q *writerQueue) endTurn() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lastMoved = time.Now()
	if q.isTaken = len(q.waiters) > 0; q.isTaken {
		close(q.waiters[0])
		q.waiters = q.waiters[1:]
	}
}
