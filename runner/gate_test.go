package runner

import (
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

type promptClient struct{}

func (promptClient) Lag() time.Duration { return 0 }
func (promptClient) BodyIsAtHand() bool { return true }
func (promptClient) Stop(error)         {}

func TestTheGateKeepsItsLimitsAndLeavesNobodyWaitingInVain(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			limit, ownLimits := 2+random.IntN(30), map[string]int{"a": 0, "b": 0, "c": 2}
			g := newGate(limit)
			var tickets []*ticket
			for step := 0; step < 1000 || len(tickets) > 0; step++ {
				if step < 1000 && (len(tickets) == 0 || random.IntN(5) > 0) {
					module := string("aaaabc"[random.IntN(6)])
					next := &ticket{client: promptClient{}, module: module, limit: ownLimits[module], shared: true}
					if _, err := g.enter(next); !errors.Is(err, errQueueFull) {
						tickets = append(tickets, next)
					}
				} else {
					at := random.IntN(len(tickets))
					g.leave(tickets[at])
					tickets = append(tickets[:at], tickets[at+1:]...)
				}
				running := g.running.byModule
				if len(g.inside) > limit || running["a"] == limit || running["c"] > 2 || len(g.queue) > minQueue || len(g.inside)+len(g.queue) != len(tickets) {
					t.Fatalf("seed %d: %v run and %d wait, of %d; the limit is %d", seed, running, len(g.queue), len(tickets), limit)
				}
				for _, waiting := range g.queue {
					if g.fits(waiting) {
						t.Fatalf("seed %d: a request for %s waits though it fits", seed, waiting.module)
					}
				}
			}
			time.Sleep(time.Second)
		})
	}
}
