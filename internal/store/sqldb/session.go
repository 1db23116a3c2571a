package sqldb

import (
	"context"
	"errors"
	"fmt"
	"sync"
)

const (
	// MaxInUse bounds the connections that one request holds.
	MaxInUse = 4
	// ValueCost stands for what the host keeps for a value besides its bytes.
	ValueCost = 64
)

// A Refusal is an error that the guest caused. Its text has no path, so the guest may see it.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// ErrFull says that the database has reached its limit, or the disk its end.
var ErrFull = errors.New("the database is full")

var (
	// Guests that were written for Spin know this case by its first words.
	errLargeResult = Refusal(fmt.Sprintf("query result exceeds limit of %d MiB; read it in parts with LIMIT", MaxResult>>20))
	errManyInUse   = Refusal(fmt.Sprintf("the request has %d connections with a transaction, a pragma or a temporary table; close one first", MaxInUse))
)

// A Result has values of the types that a parameter may have: int64, float64, string, []byte and nil.
type Result struct {
	Columns []string
	Rows    [][]any
	// Size is what it counts for against [MaxResult].
	Size int
}

// A Session is one request's use of databases. It is safe for concurrent use.
type Session struct {
	ctx    context.Context
	cancel context.CancelFunc
	// slots has a token for each connection that is borrowed.
	slots chan struct{}

	mu sync.Mutex
	// holders are the connections that keep theirs between statements.
	holders map[*Connection]bool
	// allHeld is closed while the holders have every slot, so that no statement waits for one in vain.
	allHeld chan struct{}
}

// NewSession returns a session that ends with ctx or Close.
func NewSession(ctx context.Context) *Session {
	s := &Session{slots: make(chan struct{}, MaxInUse), holders: map[*Connection]bool{}, allHeld: make(chan struct{})}
	s.ctx, s.cancel = context.WithCancel(ctx)
	return s
}

// Close interrupts the session's statements, and rolls back its transactions.
func (s *Session) Close() {
	s.cancel()
	s.mu.Lock()
	holders := s.holders
	s.holders = nil
	s.mu.Unlock()
	for c := range holders {
		c.Reset()
	}
}

func (s *Session) takeSlot(ctx context.Context) error {
	s.mu.Lock()
	allHeld := s.allHeld
	s.mu.Unlock()
	select {
	case <-allHeld:
		return errManyInUse
	case s.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// setHolding notes whether a connection keeps its slot between statements, and reports whether the session is still open.
func (s *Session) setHolding(c *Connection, holds bool) (isOpen bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.holders)
	if holds && s.holders != nil {
		s.holders[c] = true
	} else {
		delete(s.holders, c)
	}
	switch now := len(s.holders); {
	case now > before && now == MaxInUse:
		close(s.allHeld)
	case now < before && before == MaxInUse:
		s.allHeld = make(chan struct{})
	}
	return s.holders != nil
}

// Context ends with the session.
func (s *Session) Context() context.Context { return s.ctx }
