// Package admission decides who may run now. A request claims amounts of several supplies,
// such as concurrency slots, pool slots and threads, and gets all of them at once or waits in a queue. The package
// knows no HTTP and no wasmtime.
package admission

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/bug"
)

// A Client is whoever holds a ticket. The gate calls it with its lock held.
type Client interface {
	// Lag is how far the client has fallen behind a reasonable pace.
	Lag() time.Duration
	// BodyIsAtHand reports whether its request could run without waiting for it.
	BodyIsAtHand() bool
	// Stop must make the holder leave soon, and must not wait for that.
	Stop(cause error)
}

// A Hastener is a [Client] that may be able to get its request finished, instead of being dropped as slow.
type Hastener interface {
	// Hasten is called again and again while others wait for what the request holds. It reports whether it helps.
	Hasten() bool
}

// A Ticket is one request, or one warm instance, at the gate. Its exported fields
// must not change between entering and leaving.
type Ticket struct {
	Client Client
	// Module is the name under which shares are counted. It outlasts a module's code and route.
	Module string
	Claims []Claim
	// Shared says that there are other modules, for which some of each supply is kept.
	Shared bool

	// These belong to the gate.
	state    ticketState
	admitted chan struct{} // closed when a ticket that had to queue gets in
	queue    *Supply       // whose slot it holds while it waits
	lacks    *Supply       // what it last waited for
}

type ticketState uint8

const (
	outside ticketState = iota
	queued
	inside
	// A warm ticket is inside only as long as no request needs what it holds.
	warm
	// An evicted ticket was warm, and has been told to leave.
	evicted
)

// A Gate admits tickets in order of arrival, but lets one pass another that does not fit.
// Its lock guards every supply that its tickets claim. The zero value is ready.
type Gate struct {
	mu       sync.Mutex
	inside   map[*Ticket]struct{}
	warm     []*Ticket // oldest first
	queue    []*Ticket
	watching bool
}

// Process is the gate of all servers in this process. Some supplies are a server's own,
// but servers may share an engine, and so the slots of its pool.
var Process Gate

// A Refusal says that a ticket could not have one of its claims.
type Refusal struct {
	// Lacking names the supply that ran out.
	Lacking   string
	QueueFull bool
}

func (r *Refusal) Error() string {
	text := "too many requests are running: no " + r.Lacking + " are left for this module"
	if r.QueueFull {
		text += ", and the queue is full"
	}
	return text
}

// Enter returns nil if the ticket is inside. Otherwise it queues the ticket and returns a channel that closes when
// it is inside, or a [*Refusal] if the queue is full. Unless there is an error, the caller must [Gate.Leave].
func (g *Gate) Enter(t *Ticket, queueSlots *Supply) (admitted <-chan struct{}, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.admit(t) {
		return nil, nil
	}
	if !(Claim{Supply: queueSlots, Amount: 1}).fits(t) {
		return nil, &Refusal{Lacking: t.lacks.name, QueueFull: true}
	}
	t.state, t.queue, t.admitted = queued, queueSlots, make(chan struct{})
	queueSlots.add(t.Module, 1)
	g.queue = append(g.queue, t)
	if !g.watching {
		g.watching = true
		bug.Go(g.watchForSlowClients, nil)
	}
	return t.admitted, nil
}

// Refusal returns the error for a ticket that has given up waiting in the queue.
func (g *Gate) Refusal(t *Ticket) *Refusal {
	g.mu.Lock()
	defer g.mu.Unlock()
	return &Refusal{Lacking: t.lacks.name}
}

// admit lets a request in if it fits. If it does not, warm instances make way for it.
func (g *Gate) admit(t *Ticket) bool {
	if lacking := t.lacking(); lacking != nil {
		t.lacks = lacking
		g.evictWarm(lacking)
		return false
	}
	if g.inside == nil {
		g.inside = map[*Ticket]struct{}{}
	}
	t.state, g.inside[t] = inside, struct{}{}
	t.hold(1)
	return true
}

// EnterWarm admits an instance that waits for a request, if its claims fit and no queued request needs them. Its
// client is stopped as soon as a request does need them. If it is admitted, it must [Gate.Leave].
func (g *Gate) EnterWarm(t *Ticket) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.lacking() != nil || slices.ContainsFunc(g.queue, func(waiting *Ticket) bool { return t.claims(waiting.lacks) }) {
		return false
	}
	t.state, g.warm = warm, append(g.warm, t)
	for _, claim := range t.Claims {
		claim.Supply.hasWarm = true
	}
	t.hold(1)
	return true
}

// evictWarm stops all warm instances that hold some of a supply. They are cheap to make again.
func (g *Gate) evictWarm(supply *Supply) {
	if !supply.hasWarm {
		return
	}
	supply.hasWarm = false
	for _, t := range g.warm {
		if t.state == warm && t.claims(supply) {
			t.state = evicted
			t.Client.Stop(ErrEvicted)
		}
	}
}

// Leave gives up what a ticket holds, or takes it out of the queue, and admits whoever fits now.
func (g *Gate) Leave(t *Ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch t.state {
	case inside:
		delete(g.inside, t)
		t.hold(-1)
	case warm, evicted:
		at := slices.Index(g.warm, t)
		g.warm = slices.Delete(g.warm, at, at+1)
		t.hold(-1)
	}
	t.state = outside
	g.queue = slices.DeleteFunc(g.queue, func(next *Ticket) bool {
		if next != t && !g.admit(next) {
			return false
		}
		next.queue.add(next.Module, -1)
		close(next.admitted)
		return true
	})
}

// StopAll stops every request that holds some of a supply, or waits for it.
func (g *Gate) StopAll(supply *Supply, cause error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, t := range slices.AppendSeq(slices.Clone(g.queue), maps.Keys(g.inside)) {
		if t.claims(supply) {
			t.Client.Stop(cause)
		}
	}
}

// AwaitUnused returns when nobody holds any of a supply.
func (g *Gate) AwaitUnused(ctx context.Context, supply *Supply) error {
	for g.held(supply) > 0 {
		select {
		case <-time.After(time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (g *Gate) held(supply *Supply) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return supply.held
}
