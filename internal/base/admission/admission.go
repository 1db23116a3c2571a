package admission

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// A Client is whoever holds a ticket. The gate calls it with its lock held.
type Client interface {
	// Lag is how far the client has fallen behind a reasonable pace.
	Lag() time.Duration
	// BodyIsAtHand reports whether the request could run without waiting for the client to send more.
	BodyIsAtHand() bool
	// Stop must make the holder leave soon, and must not wait for that.
	Stop(cause error)
}

// A Hastener is a [Client] that may be able to get its request finished, instead of being dropped as slow.
type Hastener interface {
	// Hasten is called again and again while others wait for what the request holds. It reports whether it helps.
	Hasten() bool
}

// A Ticket is one request, or one idle instance, at the gate. Its exported fields
// must not change between entering and leaving, except through [Gate.Trade].
type Ticket struct {
	Client Client
	// Module is the name under which shares are counted. It outlasts a module's code and route.
	Module string
	Claims []Claim
	// Shared says that there are other modules, for which some of each supply is kept.
	Shared bool

	// These belong to the gate.
	state     ticketState
	idleIndex int     // in Gate.idle, while the ticket is idle or evicted
	place     *place  // nil unless the ticket is queued
	lacked    *Supply // what it was waiting for when it left the queue
}

type ticketState uint8

const (
	outside ticketState = iota
	queued
	inside
	// An idle ticket is inside only as long as no request needs what it holds.
	idle
	// An evicted ticket was idle, and has been told to leave.
	evicted
)

// A Gate admits tickets in order of arrival, but lets one pass another that does not fit.
// Its lock guards every supply that its tickets claim. The zero value is ready.
type Gate struct {
	mu       sync.Mutex
	inside   map[*Ticket]struct{}
	idle     []*Ticket // idle and evicted tickets, in no order
	queue    queue
	watching bool // whether watchForSlowClients is running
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
	unmet := t.unmetClaim()
	if unmet == nil {
		g.admit(t)
		return nil, nil
	}
	t.lacked = unmet.Supply
	g.evictIdle(unmet.Supply)
	if !(Claim{Supply: queueSlots, Amount: 1}).fits(t) {
		return nil, &Refusal{Lacking: unmet.Supply.name, QueueFull: true}
	}
	g.queue.push(t, *unmet, queueSlots)
	if !g.watching {
		g.watching = true
		bug.Go(g.watchForSlowClients, nil)
	}
	return t.place.admitted, nil
}

// Refusal returns the error for a ticket that has given up waiting in the queue. If the ticket lacks several supplies,
// the error names the one that it has been waiting for.
func (g *Gate) Refusal(t *Ticket) *Refusal {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.state == queued {
		return &Refusal{Lacking: t.place.class.blocker.Supply.name}
	}
	return &Refusal{Lacking: t.lacked.name}
}

// admit lets in a ticket that fits.
func (g *Gate) admit(t *Ticket) {
	if g.inside == nil {
		g.inside = map[*Ticket]struct{}{}
	}
	t.state, g.inside[t] = inside, struct{}{}
	t.hold(1)
}

// EnterIdle admits an instance that waits for a request, if its claims fit and no queued request needs them. Its
// client is stopped as soon as a request does need them. If it is admitted, it must [Gate.Leave].
func (g *Gate) EnterIdle(t *Ticket) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.unmetClaim() != nil || slices.ContainsFunc(t.Claims, Claim.isAwaited) {
		return false
	}
	t.state, t.idleIndex = idle, len(g.idle)
	g.idle = append(g.idle, t)
	for _, claim := range t.Claims {
		claim.Supply.hasIdle = true
	}
	t.hold(1)
	return true
}

// removeIdle takes a ticket out of g.idle, and moves the last one into the gap.
func (g *Gate) removeIdle(t *Ticket) {
	last := len(g.idle) - 1
	moved := g.idle[last]
	g.idle[t.idleIndex], moved.idleIndex = moved, t.idleIndex
	g.idle[last] = nil
	g.idle = g.idle[:last]
}

// evictIdle stops all idle instances that hold some of a supply. They are cheap to make again.
func (g *Gate) evictIdle(supply *Supply) {
	if !supply.hasIdle {
		return
	}
	supply.hasIdle = false
	for _, t := range g.idle {
		if t.state == idle && t.claims(supply) {
			t.state = evicted
			t.Client.Stop(ErrEvicted)
		}
	}
}

// Leave gives up what a ticket holds and admits whoever fits now, or takes the ticket out of the queue. It does
// nothing to a ticket that is outside.
func (g *Gate) Leave(t *Ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	was := t.state
	t.state = outside
	switch was {
	case queued:
		g.queue.remove(t)
	case inside:
		delete(g.inside, t)
		g.release(t)
	case idle, evicted:
		g.removeIdle(t)
		g.release(t)
	}
}

// release gives back a ticket's claims, and admits in order the queued tickets that fit as a result.
func (g *Gate) release(t *Ticket) {
	t.hold(-1)
	if g.queue.len() == 0 {
		return
	}
	g.queue.updateThresholds(t.Module)
	for c := earliestReady(t.Claims); c != nil; c = earliestReady(t.Claims) {
		next := c.first()
		if unmet := next.unmetClaim(); unmet != nil {
			c.repark(*unmet)
			g.evictIdle(unmet.Supply)
			continue
		}
		g.admit(next)
		g.queue.remove(next)
	}
}

// Trade gives a ticket that is inside another module and other claims, in one step. A claim on a supply that the ticket
// holds already must have the same amount. If one of the others does not fit, nothing changes, and Trade returns its supply.
func (g *Gate) Trade(t *Ticket, module string, claims []Claim) (lacking *Supply) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.state != inside {
		return nil
	}
	next := Ticket{Module: module, Claims: claims, Shared: t.Shared}
	for _, claim := range claims {
		if !t.claims(claim.Supply) && !claim.fits(&next) {
			return claim.Supply
		}
	}
	next.hold(1)
	g.release(t)
	t.Module, t.Claims = module, claims
	return nil
}

// StopAll stops every request that holds some of a supply, or waits for it.
func (g *Gate) StopAll(supply *Supply, cause error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, t := range slices.AppendSeq(slices.Collect(g.queue.all()), maps.Keys(g.inside)) {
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
