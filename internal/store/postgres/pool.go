package postgres

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/runner/runner/internal/base/bug"
)

const (
	// idleTime is how long a connection is kept without being used, and lifeTime how long at all. So a change of a host's
	// address, a password or a role's settings comes to apply.
	idleTime, lifeTime = time.Minute, 30 * time.Minute
	// tidyTime bounds what is done to a connection after its request: resetting it, or cancelling its statement.
	tidyTime = 5 * time.Second
)

// A link is one real connection.
type link struct {
	*pgconn.PgConn
	wire   *wire
	socket *socket
	target Target
	// typeNames has the names that have been looked up on it, by their OIDs.
	typeNames map[uint32]string
	// isSpent says that it must not be lent again, though it may still work.
	isSpent bool

	pool                *Pool
	generation          int
	openedAt, idleSince time.Time
}

// reset undoes all that a guest can have done to the session, and reports whether it could.
func (l *link) reset() bool {
	_ = l.Conn().SetDeadline(time.Now().Add(tidyTime)) // This costs less than a context that pgx would watch.
	if l.TxStatus() != 'I' && l.Exec(context.Background(), "ROLLBACK").Close() != nil {
		return false
	}
	return l.Exec(context.Background(), "DISCARD ALL").Close() == nil && l.Conn().SetDeadline(time.Time{}) == nil
}

// close returns when the connection is gone. If a statement was interrupted, pgx first asks the server to cancel it.
func (l *link) close() {
	ctx, cancel := context.WithTimeout(context.Background(), tidyTime)
	defer cancel()
	_ = l.Close(ctx)
	select {
	case <-l.CleanupDone():
	case <-ctx.Done():
		_ = l.socket.Close()
	}
}

// Pools has the idle connections of one server, plugin or command. The zero value is ready, and safe for concurrent use.
type Pools struct {
	mu sync.Mutex
	// idle is in the order in which the connections were given back.
	idle []*link
	// generation counts the calls of Flush.
	generation int
	isClosed   bool
	sweeper    *time.Timer
}

// Flush closes the idle connections, and each of the others when it is given back. After a reload, that keeps those of a
// module's earlier version from adding to the limit of its next one.
func (p *Pools) Flush() {
	p.mu.Lock()
	p.generation++
	p.mu.Unlock()
	p.closeIdle(func(*link) bool { return true })
}

// Close is Flush for good.
func (p *Pools) Close() {
	p.mu.Lock()
	p.isClosed = true
	p.mu.Unlock()
	p.Flush()
}

// closeIdle also sets the timer for the connection that has been idle longest.
func (p *Pools) closeIdle(matches func(*link) bool) {
	var closing []*link
	p.mu.Lock()
	p.idle = slices.DeleteFunc(p.idle, func(l *link) bool {
		if matches(l) {
			closing = append(closing, l)
		}
		return len(closing) > 0 && closing[len(closing)-1] == l
	})
	if p.sweeper != nil {
		p.sweeper.Stop()
		p.sweeper = nil
	}
	p.scheduleSweep()
	p.mu.Unlock()
	for _, l := range closing {
		l.close()
	}
}

// scheduleSweep is called with p.mu held.
func (p *Pools) scheduleSweep() {
	if p.sweeper == nil && len(p.idle) > 0 {
		p.sweeper = bug.AfterFunc(idleTime-time.Since(p.idle[0].idleSince), func() {
			p.closeIdle(func(l *link) bool { return time.Since(l.idleSince) >= idleTime })
		}, nil)
	}
}

// A Pool is one module's connections, to whatever targets. It is safe for concurrent use.
type Pool struct {
	all *Pools
	// slots has a token for each connection that is being opened, lent, reset or closed. Those and the idle ones together stay
	// within its capacity.
	slots chan struct{}
	// heldByWaiters counts the slots of the sessions that are waiting for another. all.mu guards it.
	heldByWaiters int
}

// NewPool returns a pool of at most limit connections.
func (p *Pools) NewPool(limit int) *Pool { return &Pool{all: p, slots: make(chan struct{}, limit)} }

// An ExhaustedError says that a pool has had no connection to spare.
type ExhaustedError struct{ Limit int }

func (e ExhaustedError) Error() string {
	return fmt.Sprintf("too many connections: all %d of this module's are in use; open one for each request, and drop it before a long wait", e.Limit)
}

// takeSlot waits in line for at most patience. A session that holds some slots already does not wait if every slot would then
// be held by one that waits.
func (p *Pool) takeSlot(ctx context.Context, held int, patience time.Duration) error {
	select {
	case p.slots <- struct{}{}:
		return nil
	default:
	}
	exhausted := ExhaustedError{cap(p.slots)}
	defer p.addHeldByWaiters(-held)
	if p.addHeldByWaiters(held) >= cap(p.slots) && held > 0 {
		return exhausted
	}
	select {
	case p.slots <- struct{}{}:
		return nil
	case <-time.After(patience):
		return exhausted
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (p *Pool) addHeldByWaiters(change int) int {
	p.all.mu.Lock()
	defer p.all.mu.Unlock()
	p.heldByWaiters += change
	return p.heldByWaiters
}

// borrow returns a connection for a caller that has a slot. After an error the slot is free again.
func (p *Pool) borrow(ctx context.Context, target *Target, dial Dial) (l *link, err error) {
	defer func() {
		if l == nil {
			<-p.slots
		}
	}()
	for {
		idle, generation := p.takeIdle(target)
		if idle == nil {
			if l, err = target.connect(ctx, dial); err == nil {
				l.pool, l.generation, l.openedAt = p, generation, time.Now()
			}
			return l, err
		}
		if idle.target == *target && idle.wire.from.Buffered() == 0 && idle.socket.isQuiet() {
			return idle, nil
		}
		idle.close()
	}
}

// takeIdle returns the idle connection to a target that was used last. If there is none and the pool is full, it returns the one to
// another target that was used first, which the caller must close to make room.
func (p *Pool) takeIdle(target *Target) (_ *link, generation int) {
	all := p.all
	all.mu.Lock()
	defer all.mu.Unlock()
	chosen, count, isMatch := -1, 0, false
	for i, l := range slices.Backward(all.idle) {
		if l.pool == p {
			chosen, count = i, count+1
			if isMatch = l.target == *target; isMatch {
				break
			}
		}
	}
	if !isMatch && len(p.slots)+count <= cap(p.slots) {
		return nil, all.generation
	}
	l := all.idle[chosen]
	all.idle = slices.Delete(all.idle, chosen, chosen+1)
	return l, all.generation
}

// giveBack frees a connection's slot once it has been reset or closed, and does not wait for that.
func (p *Pool) giveBack(l *link) {
	bug.Go(func() {
		if l.IsClosed() || l.isSpent || time.Since(l.openedAt) > lifeTime || !l.reset() || !p.keep(l) {
			l.close()
			<-p.slots
		}
	}, nil)
}

// keep makes a connection idle and frees its slot in one step, so that it never counts twice.
func (p *Pool) keep(l *link) bool {
	all := p.all
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.isClosed || l.generation != all.generation {
		return false
	}
	l.idleSince, all.idle = time.Now(), append(all.idle, l)
	all.scheduleSweep()
	<-p.slots
	return true
}
