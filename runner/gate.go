package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// A place is held until its instance is freed, a moment after the client has
	// its answer. So even without a queue, a full gate waits this long.
	briefWait = 50 * time.Millisecond
	// evictableAfter is how far behind a client must be to lose its place.
	evictableAfter = 500 * time.Millisecond
	// A module takes no more while it holds greed times what is free. That leaves
	// an eighth to the others, and an eighth of that again after a second such module.
	greed = 7
	// The queue is this many times the places, and at least minQueue.
	queuePerPlace, minQueue = 4, 256
)

var (
	errFull      = errors.New("too many requests are running")
	errQueueFull = fmt.Errorf("%w, and the queue is full", errFull)
	errEvicted   = errors.New("the client was too slow, and the server needed its place")
)

// A ticket is one request at the gate.
type ticket struct {
	client interface {
		Lag() time.Duration
		BodyIsAtHand() bool
		Stop(error)
	}
	module string
	// limit is the module's own, or 0. shared says that there are other modules.
	limit  int
	shared bool
	// admitted is closed when a ticket that had to queue gets its place.
	admitted chan struct{}
}

// A tally counts places by a module's name, which outlasts its code and its route.
type tally struct {
	total, limit int
	byModule     map[string]int
}

func (t *tally) add(module string, n int) {
	t.total += n
	t.byModule[module] += n
	if t.byModule[module] == 0 {
		delete(t.byModule, module)
	}
}

// hasRoom keeps the last place, and a share of the others, for modules that have none.
func (t *tally) hasRoom(module string, keepSome bool) bool {
	held, free := t.byModule[module], t.limit-t.total
	return free > 0 && (!keepSome || held == 0 || free > 1 && held < greed*free)
}

// A gate bounds how many guests run, and queues the rest in order. When it is full,
// a client that keeps its guest waiting makes way for one that is ready.
type gate struct {
	mu              sync.Mutex
	running, queued tally
	inside          map[*ticket]struct{}
	queue           []*ticket
	watching        bool
}

func newGate(limit int) *gate {
	return &gate{
		running: tally{limit: limit, byModule: map[string]int{}},
		queued:  tally{limit: max(queuePerPlace*min(limit, 1<<20), minQueue), byModule: map[string]int{}},
		inside:  map[*ticket]struct{}{},
	}
}

// enter returns nil if t is inside, and else a channel that closes when it is.
// In both cases the caller must leave.
func (g *gate) enter(t *ticket) (admitted <-chan struct{}, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.admit(t) {
		return nil, nil
	}
	if !g.queued.hasRoom(t.module, t.shared) {
		return nil, errQueueFull
	}
	t.admitted = make(chan struct{})
	g.queue = append(g.queue, t)
	g.queued.add(t.module, 1)
	if !g.watching {
		g.watching = true
		go g.watchForSlowClients()
	}
	return t.admitted, nil
}

// fits and admit need g.mu. A module with a limit of its own has had its share decided.
func (g *gate) fits(t *ticket) bool {
	return g.running.hasRoom(t.module, t.shared && t.limit == 0) && (t.limit == 0 || g.running.byModule[t.module] < t.limit)
}

func (g *gate) admit(t *ticket) bool {
	if !g.fits(t) {
		return false
	}
	g.running.add(t.module, 1)
	g.inside[t] = struct{}{}
	return true
}

// leave gives up a place inside or in the queue.
func (g *gate) leave(t *ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, wasInside := g.inside[t]; wasInside {
		delete(g.inside, t)
		g.running.add(t.module, -1)
	}
	g.queue = slices.DeleteFunc(g.queue, func(next *ticket) bool {
		if next != t && !g.admit(next) {
			return false
		}
		g.queued.add(next.module, -1)
		close(next.admitted)
		return true
	})
}

func (g *gate) watchForSlowClients() {
	for watching := true; watching; {
		time.Sleep(briefWait)
		g.mu.Lock()
		g.displace()
		watching = len(g.queue) > 0
		g.watching = watching
		g.mu.Unlock()
	}
}

// displace stops slow clients, slowest first, for waiting ones that are ready and
// could have their places. Those go to the front of the queue.
func (g *gate) displace() {
	lags := map[*ticket]time.Duration{}
	var slow []*ticket
	for t := range g.inside {
		if lags[t] = t.client.Lag(); lags[t] >= evictableAfter {
			slow = append(slow, t)
		}
	}
	if slow == nil {
		return
	}
	slices.SortFunc(slow, func(a, b *ticket) int { return cmp.Compare(lags[b], lags[a]) })
	var ahead, behind []*ticket
	for _, t := range g.queue {
		at := -1
		if len(slow) > 0 && t.client.BodyIsAtHand() {
			at = slices.IndexFunc(slow, func(holder *ticket) bool { return g.wouldFitWithout(t, holder) })
		}
		if at < 0 {
			behind = append(behind, t)
			continue
		}
		slow[at].client.Stop(errEvicted)
		slow, ahead = slices.Delete(slow, at, at+1), append(ahead, t)
	}
	g.queue = append(ahead, behind...)
}

func (g *gate) wouldFitWithout(t, holder *ticket) bool {
	g.running.add(holder.module, -1)
	defer g.running.add(holder.module, 1)
	return g.fits(t)
}

func (g *gate) stopAll(cause error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for t := range g.inside {
		t.client.Stop(cause)
	}
	for _, t := range g.queue {
		t.client.Stop(cause)
	}
}

func (g *gate) isEmpty() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.running.total == 0
}

func (g *gate) awaitEmpty(ctx context.Context) error {
	for !g.isEmpty() {
		select {
		case <-time.After(time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
