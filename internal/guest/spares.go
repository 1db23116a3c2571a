package guest

import (
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/capi"
)

// spareLifetime bounds how long an idle instance keeps its memory.
const spareLifetime = 5 * time.Second

// Spares holds idle instances of all of a server's guests, since they share one pool.
type Spares struct {
	mu    sync.Mutex
	limit int
	idle  []spare // oldest first
	timer *time.Timer
}

type spare struct {
	*server
	since time.Time
}

// NewSpares returns room for the spares of a server that runs this many guests at once.
func NewSpares(concurrent int) *Spares { return &Spares{limit: min(concurrent, capi.MaxIdle)} }

func (s *Spares) take(g *Guest) *server {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, idle := range slices.Backward(s.idle) {
		if idle.guest == g {
			s.idle = slices.Delete(s.idle, i, i+1)
			return idle.server
		}
	}
	return nil
}

// wants reports whether to prepare an instance. With two, one is ready while
// the next is being made.
func (s *Spares) wants(g *Guest) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := 0
	for _, idle := range s.idle {
		if idle.guest == g {
			own++
		}
	}
	return own < 2 && len(s.idle) < s.limit
}

// put reports whether there was room.
func (s *Spares) put(idle *server) bool {
	if !idle.guest.mayIdle() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idle) >= s.limit {
		return false
	}
	s.idle = append(s.idle, spare{idle, time.Now()})
	if s.timer == nil {
		s.timer = time.AfterFunc(spareLifetime, s.expire)
	}
	return true
}

func (s *Spares) expire() {
	s.closeWhere(func(idle spare) bool { return time.Since(idle.since) >= spareLifetime })
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idle) == 0 {
		s.timer = nil
	} else {
		s.timer.Reset(spareLifetime - time.Since(s.idle[0].since))
	}
}

func (s *Spares) discard(g *Guest) { s.closeWhere(func(idle spare) bool { return idle.guest == g }) }

func (s *Spares) closeWhere(matches func(spare) bool) {
	var closing []*server
	s.mu.Lock()
	s.idle = slices.DeleteFunc(s.idle, func(idle spare) bool {
		match := matches(idle)
		if match {
			closing = append(closing, idle.server)
		}
		return match
	})
	s.mu.Unlock()
	for _, idle := range closing {
		idle.close()
	}
}
