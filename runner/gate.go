package runner

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// A slot is held until its instance is freed, a moment after the client has
	// its answer. So a full gate waits this long before it refuses.
	briefWait = 50 * time.Millisecond
	// evictableAfter is how far behind a client must be to lose its slot.
	evictableAfter = 500 * time.Millisecond
	evictionWait   = 3 * evictableAfter
)

var (
	errFull    = errors.New("too many requests are running")
	errEvicted = errors.New("the client was too slow, and the server needed its place")
)

// A gate bounds how many guests run. When it is full, a client that keeps its
// guest waiting makes way for one that is ready.
type gate struct {
	slots chan struct{}

	mu     sync.Mutex
	inside map[*call]struct{}
}

func newGate(limit int) *gate {
	return &gate{slots: make(chan struct{}, limit), inside: map[*call]struct{}{}}
}

func (g *gate) enter(c *call) error {
	if g == nil {
		return nil
	}
	select {
	case g.slots <- struct{}{}:
	default:
		if !g.waitBriefly() && !g.displace(c) {
			return errFull
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.inside[c] = struct{}{}
	return nil
}

func (g *gate) leave(c *call) {
	if g == nil {
		return
	}
	g.mu.Lock()
	delete(g.inside, c)
	g.mu.Unlock()
	<-g.slots
}

func (g *gate) waitBriefly() bool {
	select {
	case g.slots <- struct{}{}:
		return true
	case <-time.After(briefWait):
		return false
	}
}

// displace gets c the slot of a slow client, if there is one and c is not one itself.
func (g *gate) displace(c *call) bool {
	if slowest, _ := g.slowest(); slowest == nil || !c.bodyArrivesWithin(evictableAfter/2) {
		return false
	}
	for start := time.Now(); time.Since(start) < evictionWait; {
		slowest, lag := g.slowest()
		if lag >= evictableAfter {
			slowest.stop(errEvicted)
		}
		if g.waitBriefly() {
			return true
		}
		if slowest == nil {
			break
		}
	}
	return false
}

func (g *gate) slowest() (slowest *call, most time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for c := range g.inside {
		if lag := c.lag(); lag > most {
			slowest, most = c, lag
		}
	}
	return slowest, most
}

func (g *gate) stopAll(cause error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for c := range g.inside {
		c.stop(cause)
	}
}

func (g *gate) awaitEmpty(ctx context.Context) error {
	for len(g.slots) > 0 {
		select {
		case <-time.After(time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
