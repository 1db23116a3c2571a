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

// ErrEvicted is why a slow client, or a warm instance, is stopped.
var ErrEvicted = errors.New("the client was too slow, and the server needed its slot")

func (g *Gate) watchForSlowClients() {
	for watching := true; watching; {
		time.Sleep(watchInterval)
		watching = g.watchOnce()
	}
}

// watchOnce reports whether anybody still waits.
func (g *Gate) watchOnce() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.watching = false // After a panic, the next ticket that queues starts the watch again.
	g.displace()
	g.watching = len(g.queue) > 0
	return g.watching
}

// displace drops slow clients, slowest first. Each is dropped only for a queued request that has its body and would
// then fit, and that request moves to the front of the queue. A client that can be hastened is not dropped.
func (g *Gate) displace() {
	var wanted []*Supply
	for _, t := range g.queue {
		if !slices.Contains(wanted, t.lacks) {
			wanted = append(wanted, t.lacks)
		}
	}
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
	var ahead, behind []*Ticket
	for _, t := range g.queue {
		at := -1
		if len(slow) > 0 && t.Client.BodyIsAtHand() {
			at = slices.IndexFunc(slow, t.wouldFitWithout)
		}
		if at < 0 {
			behind = append(behind, t)
			continue
		}
		slow[at].Client.Stop(ErrEvicted)
		slow, ahead = slices.Delete(slow, at, at+1), append(ahead, t)
	}
	g.queue = append(ahead, behind...)
}

func (t *Ticket) wouldFitWithout(holder *Ticket) bool {
	holder.hold(-1)
	defer holder.hold(1)
	return t.lacking() == nil
}
