package admission

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

type client struct {
	lag     time.Duration
	sending bool // its request's body
	stopped error
}

func (c *client) Lag() time.Duration { return c.lag }
func (c *client) BodyIsAtHand() bool { return !c.sending }
func (c *client) Stop(cause error)   { c.stopped = cause }

// A server has two kinds of supply, and a queue.
type server struct {
	Gate
	concurrency, slots, queueSlots *Supply
}

func withServer(t *testing.T, concurrency, slots int, test func(*testing.T, *server)) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{concurrency: NewSupply("concurrency", concurrency), slots: NewSupply("slots", slots), queueSlots: NewSupply("queue slots", 256)}
		test(t, s)
		s.mu.Lock()
		waiting := slices.Collect(s.queue.all())
		s.mu.Unlock()
		for _, ticket := range waiting {
			s.Leave(ticket)
		}
		time.Sleep(time.Second) // The watch for slow clients ends.
	})
}

func (s *server) request(module string, slots int) *Ticket {
	return &Ticket{Client: &client{}, Module: module, Shared: true, Claims: []Claim{{Supply: s.concurrency, Amount: 1}, {Supply: s.slots, Amount: slots}}}
}

// fill admits requests until one has to wait, and returns how many got in and that one.
func (s *server) fill(module string, slots int) (int, *Ticket) {
	for count := 0; ; count++ {
		next := s.request(module, slots)
		if admitted, _ := s.Enter(next, s.queueSlots); admitted != nil {
			return count, next
		}
	}
}

func stopped(t *Ticket) error { return t.Client.(*client).stopped }

func TestSharesApplyToEveryKindAndARefusalNamesTheKind(t *testing.T) {
	withServer(t, 256, 1024, func(t *testing.T, s *server) {
		for _, c := range []struct {
			module      string
			slots, fits int
			lacking     string
		}{{"heavy", 64, 14, "slots"}, {"takes the rest", 128, 0, "slots"}, {"plain", 1, 112, "slots"}, {"no slots", 0, 114, "concurrency"}} {
			count, waiting := s.fill(c.module, c.slots)
			if lacking := s.Refusal(waiting).Lacking; count != c.fits || lacking != c.lacking {
				t.Errorf("%s: %d got in before %s ran out, want %d and %s", c.module, count, lacking, c.fits, c.lacking)
			}
		}
	})
}

func TestIdleInstancesMakeWayForARequest(t *testing.T) {
	withServer(t, 4, 4, func(t *testing.T, s *server) {
		newIdle := func() *Ticket {
			return &Ticket{Client: &client{}, Module: "a", Claims: []Claim{{Supply: s.slots, Amount: 2}}}
		}
		idle := newIdle()
		if !s.EnterIdle(idle) {
			t.Fatal("it was admitted")
		}
		small, large := s.request("b", 1), s.request("b", 3)
		if admitted, _ := s.Enter(small, s.queueSlots); admitted != nil || stopped(idle) != nil {
			t.Error("a request that fits had to wait, or evicted")
		}
		s.Leave(small)
		admitted, _ := s.Enter(large, s.queueSlots)
		if admitted == nil || stopped(idle) == nil || s.EnterIdle(newIdle()) {
			t.Fatal("an idle instance came before a request")
		}
		s.Leave(idle)
		<-admitted
	})
}

func TestOnlyASlowClientWhoseSlotWouldHelpIsStopped(t *testing.T) {
	withServer(t, 8, 4, func(t *testing.T, s *server) {
		useless, slow, steady := s.request("a", 0), s.request("b", 2), s.request("c", 2)
		useless.Client, slow.Client, steady.Client = &client{lag: time.Hour}, &client{lag: slowAfter}, &client{lag: slowAfter - 1}
		for _, ticket := range []*Ticket{useless, slow, steady, s.request("d", 1), s.request("e", 1)} {
			_, _ = s.Enter(ticket, s.queueSlots)
		}
		time.Sleep(watchInterval + 1)
		s.mu.Lock()
		defer s.mu.Unlock()
		if stopped(useless) != nil || !errors.Is(stopped(slow), ErrEvicted) || stopped(steady) != nil {
			t.Errorf("got %v, %v and %v", stopped(useless), stopped(slow), stopped(steady))
		}
	})
}

func TestTheGateKeepsItsLimitsAndLeavesNobodyWaitingInVain(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		concurrency := 2 + random.IntN(30)
		withServer(t, concurrency, 4*concurrency+9, func(t *testing.T, s *server) {
			var tickets []*Ticket
			for step := 0; step < 1000 || len(tickets) > 0; step++ {
				if step < 1000 && (len(tickets) == 0 || random.IntN(5) > 0) {
					module := string("aaaabc"[random.IntN(6)])
					next := s.request(module, map[string]int{"a": 1, "b": 9, "c": 2}[module])
					next.Claims[0].ModuleLimit = map[string]int{"c": 2}[module]
					if _, err := s.Enter(next, s.queueSlots); err == nil {
						tickets = append(tickets, next)
					}
				} else {
					at := random.IntN(len(tickets))
					s.Leave(tickets[at])
					tickets = slices.Delete(tickets, at, at+1)
				}
				running := s.concurrency.byModule
				slots := running["a"] + 9*running["b"] + 2*running["c"]
				if len(s.inside) > concurrency || running["a"] == concurrency || running["c"] > 2 || slots != s.slots.held || slots > s.slots.size ||
					s.queue.len() > s.queueSlots.size || len(s.inside)+s.queue.len() != len(tickets) {
					t.Fatalf("seed %d: %v run and %d wait, of %d; there are %d concurrency", seed, running, s.queue.len(), len(tickets), concurrency)
				}
				if slices.ContainsFunc(slices.Collect(s.queue.all()), func(waiting *Ticket) bool { return waiting.unmetClaim() == nil }) {
					t.Fatalf("seed %d: a request waits though it fits", seed)
				}
			}
			if s.concurrency.held+s.slots.held+s.queueSlots.held != 0 {
				t.Errorf("seed %d: something was not given back", seed)
			}
		})
	}
}
