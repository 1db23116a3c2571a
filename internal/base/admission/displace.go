package admission

import (
	"cmp"
	"errors"
	"slices"
	"time"
)

const (
	// slowAfter is how far behind a client must be before it may be dropped.
	slowAfter = 500 * time.Millisecond
	// watchInterval is how often slow clients are looked for while anybody waits.
	watchInterval = 50 * time.Millisecond
)

// ErrEvicted is why a slow client, or an idle instance, is stopped.
var ErrEvicted = errors.New("the client was too slow, and the server needed its slot")

func (g *Gate) watchForSlowClients() {
	for watching := true; watching; {
		time.Sleep(watchInterval)
		watching = g.watchOnce()
	}
}

// watchOnce displaces slow clients, and reports whether anybody still waits.
func (g *Gate) watchOnce() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.watching = false // After a panic, the next ticket that queues starts the watch again.
	g.displace()
	g.watching = g.queue.len() > 0
	return g.watching
}

// displace drops slow clients, slowest first. Each is dropped only for a queued request that has its body and would
// then fit, and that request moves to the front of the queue. A client that can be hastened is not dropped.
func (g *Gate) displace() {
	wanted := g.queue.awaitedSupplies()
	lags := map[*Ticket]time.Duration{}
	var slow []*Ticket
	for t := range g.inside {
		if client, ok := t.Client.(Hastener); ok && slices.ContainsFunc(wanted, t.claims) && client.Hasten() {
			continue
		}
		if lags[t] = t.Client.Lag(); lags[t] >= slowAfter {
			slow = append(slow, t)
		}
	}
	if slow == nil {
		return
	}
	slices.SortFunc(slow, func(a, b *Ticket) int { return cmp.Compare(lags[b], lags[a]) })
	var ahead []*Ticket
	for t := range g.queue.all() {
		if len(slow) == 0 {
			break
		}
		if !t.Client.BodyIsAtHand() {
			continue
		}
		if at := slices.IndexFunc(slow, t.wouldFitWithout); at >= 0 {
			slow[at].Client.Stop(ErrEvicted)
			slow, ahead = slices.Delete(slow, at, at+1), append(ahead, t)
		}
	}
	for _, t := range slices.Backward(ahead) {
		g.queue.moveToFront(t)
	}
}

// wouldFitWithout reports whether t would fit if holder, which is inside, left.
func (t *Ticket) wouldFitWithout(holder *Ticket) bool {
	holder.hold(-1)
	defer holder.hold(1)
	return t.unmetClaim() == nil
}
