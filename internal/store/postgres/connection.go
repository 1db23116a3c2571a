package postgres

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/runner/runner/internal/base/bug"
)

// connectionCost stands for the buffers of a real connection: those of TLS, of the wire, and of pgx for a small message.
const connectionCost = 2 * smallMessage

var errSessionEnded = errors.New("the request has ended")

// A Session is one request's use of a pool. It is safe for concurrent use.
type Session struct {
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu sync.Mutex
	// holders are the connections that have a real one. It is nil once the session is closed.
	holders map[*Connection]struct{}
}

// NewSession returns a session that ends with ctx or Close.
func NewSession(ctx context.Context) *Session {
	s := &Session{holders: map[*Connection]struct{}{}}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	return s
}

// Context ends with the session.
func (s *Session) Context() context.Context { return s.ctx }

// Close cancels the session's statements, and gives back its connections.
func (s *Session) Close() {
	s.cancel(errSessionEnded)
	s.mu.Lock()
	holders := slices.Collect(maps.Keys(s.holders))
	s.holders = nil
	s.mu.Unlock()
	for _, c := range holders {
		c.Release()
	}
}

func (s *Session) held() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.holders)
}

// setHolding reports whether the session is still open.
func (s *Session) setHolding(c *Connection, holds bool) (isOpen bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.holders, c); holds && s.holders != nil {
		s.holders[c] = struct{}{}
	}
	return s.holders != nil
}

// A Connection is what a guest opens. It may outlive its request in an instance that is used again, and then borrows another real
// connection for the next.
type Connection struct {
	pool   *Pool
	target Target
	dial   Dial
	// hold is told how much memory the real connection takes, before it does. It may refuse more, and never less.
	hold func(bytes int) error

	// turn is a lock whose wait can be cancelled. It is held while connecting and during a statement, and guards the rest.
	turn    chan struct{}
	session *Session
	link    *link
}

// Connect returns a guest's connection, which has yet to be opened.
func (p *Pool) Connect(target Target, dial Dial, hold func(bytes int) error) *Connection {
	return &Connection{pool: p, target: target, dial: dial, hold: hold, turn: make(chan struct{}, 1)}
}

// A ConnectError says that a statement has not been sent, for lack of a connection.
type ConnectError struct{ error }

func (e ConnectError) Unwrap() error { return e.error }

// Open borrows a real connection, until ctx or the session ends. The error is a [ConnectError].
func (c *Connection) Open(ctx context.Context, s *Session) error {
	return c.use(ctx, s, func(context.Context) error { return nil })
}

// use calls work with the turn taken and a real connection at hand. work's context also ends with the session.
func (c *Connection) use(ctx context.Context, s *Session, work func(context.Context) error) error {
	if ctx != s.ctx {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer bug.AfterDone(s.ctx, cancel, nil)()
	}
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return ConnectError{context.Cause(ctx)}
	}
	if err := context.Cause(ctx); err != nil { // The guest may have dropped the connection meanwhile.
		return ConnectError{err}
	}
	if c.link == nil {
		if err := c.borrow(ctx, s); err != nil {
			_ = c.hold(0)
			return ConnectError{err}
		}
	}
	if c.link.IsClosed() {
		return ConnectError{errors.New("the connection has been lost, and any transaction with it; open another")}
	}
	return work(ctx)
}

func (c *Connection) borrow(ctx context.Context, s *Session) (err error) {
	if err = c.hold(c.usualCost()); err == nil {
		err = c.pool.takeSlot(ctx, s.held(), c.target.connectTimeout)
	}
	if err == nil {
		c.link, err = c.pool.borrow(ctx, &c.target, c.dial)
	}
	if err != nil {
		return err
	}
	if c.session = s; !s.setHolding(c, true) {
		c.giveBack()
		return errSessionEnded
	}
	return nil
}

// usualCost is the memory of the real connection between two statements. That holds the roots parsed.
func (c *Connection) usualCost() int { return connectionCost + 4*len(c.target.Roots) }

// Release gives back the real connection, which rolls back its transaction. It waits for a statement under way, so that one's
// context must have ended.
func (c *Connection) Release() {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	if c.link != nil {
		c.giveBack()
	}
}

func (c *Connection) giveBack() {
	c.session.setHolding(c, false)
	c.pool.giveBack(c.link)
	c.link, c.session = nil, nil
	_ = c.hold(0)
}
