package admission

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A model is the gate at its simplest: whenever a ticket leaves, it tries every queued ticket in order. Of the gate's
// supplies and tickets it reads only what never changes.
type model struct {
	held     map[*Supply]int
	byModule map[share]int
	state    map[*Ticket]ticketState
	lacks    map[*Ticket]*Supply // what each ticket lacked first, when it was last tried
	stopped  map[*Ticket]bool
	queue    []*Ticket
	slots    *Supply // of the queue
}

type share struct {
	supply *Supply
	module string
}

func (m *model) fits(t *Ticket, c Claim) bool {
	left := c.Supply.size - m.held[c.Supply] - c.Amount
	if left < 0 || c.Amount == 0 || c.ModuleLimit == 0 && !t.Shared {
		return left >= 0
	}
	own := m.byModule[share{c.Supply, t.Module}] + c.Amount
	if c.ModuleLimit > 0 {
		return own <= c.ModuleLimit
	}
	isFirst := own == c.Amount && (c.Amount <= modestAmount || m.held[c.Supply] == 0)
	return isFirst || left > 0 && own <= greed*(left+1)
}

func (m *model) lacking(t *Ticket) (supplies []*Supply) {
	for _, c := range t.Claims {
		if !m.fits(t, c) {
			supplies = append(supplies, c.Supply)
		}
	}
	return supplies
}

func (m *model) hold(t *Ticket, sign int, claims ...Claim) {
	for _, c := range claims {
		m.held[c.Supply] += sign * c.Amount
		m.byModule[share{c.Supply, t.Module}] += sign * c.Amount
	}
}

func (m *model) try(t *Ticket) bool {
	lacking := m.lacking(t)
	if lacking == nil {
		m.state[t] = inside
		m.hold(t, 1, t.Claims...)
		return true
	}
	m.lacks[t] = lacking[0]
	for other, state := range m.state {
		if state == idle && other.claims(lacking[0]) {
			m.state[other], m.stopped[other] = evicted, true
		}
	}
	return false
}

func (m *model) enter(t *Ticket) {
	if slot := (Claim{Supply: m.slots, Amount: 1}); !m.try(t) && m.fits(t, slot) {
		m.state[t], m.queue = queued, append(m.queue, t)
		m.hold(t, 1, slot)
	}
}

func (m *model) leave(t *Ticket) {
	if state := m.state[t]; state != outside && state != queued {
		m.hold(t, -1, t.Claims...)
	}
	delete(m.state, t)
	m.queue = slices.DeleteFunc(m.queue, func(next *Ticket) bool {
		if next != t && !m.try(next) {
			return false
		}
		m.hold(next, -1, Claim{Supply: m.slots, Amount: 1})
		return true
	})
}

// mayEnterIdle returns which answers are right. Both are if a queued ticket lacks what t claims, but lacks another
// supply first: the gate does not keep track of which comes first.
func (m *model) mayEnterIdle(t *Ticket) (mayAdmit, mayRefuse bool) {
	mayAdmit = m.lacking(t) == nil && !slices.ContainsFunc(m.queue, func(w *Ticket) bool { return t.claims(m.lacks[w]) })
	isLacked := slices.ContainsFunc(m.queue, func(w *Ticket) bool { return slices.ContainsFunc(m.lacking(w), t.claims) })
	return mayAdmit, !mayAdmit || isLacked
}

func (m *model) displace() {
	var slow, ahead, behind []*Ticket
	for t, state := range m.state {
		if state == inside && t.Client.Lag() >= slowAfter {
			slow = append(slow, t)
		}
	}
	slices.SortFunc(slow, func(a, b *Ticket) int { return cmp.Compare(b.Client.Lag(), a.Client.Lag()) })
	for _, t := range m.queue {
		at := slices.IndexFunc(slow, func(holder *Ticket) bool {
			m.hold(holder, -1, holder.Claims...)
			defer m.hold(holder, 1, holder.Claims...)
			return t.Client.BodyIsAtHand() && m.lacking(t) == nil
		})
		if at < 0 {
			behind = append(behind, t)
			continue
		}
		m.stopped[slow[at]] = true
		slow, ahead = slices.Delete(slow, at, at+1), append(ahead, t)
	}
	m.queue = append(ahead, behind...)
}

// A trial does the same random things to a gate and to the model. It has two servers that share a pool.
type trial struct {
	*testing.T
	seed    uint64
	random  *rand.Rand
	gate    Gate
	model   model
	pool    *Supply
	kinds   []Ticket
	tickets []*Ticket // all that have not left
}

func newTrial(t *testing.T, seed uint64) *trial {
	random := rand.New(rand.NewPCG(seed, 0))
	r := &trial{T: t, seed: seed, random: random, pool: NewSupply("pool", 4+random.IntN(60)), model: model{
		held: map[*Supply]int{}, byModule: map[share]int{}, slots: NewSupply("queue", 8+random.IntN(40)),
		state: map[*Ticket]ticketState{}, lacks: map[*Ticket]*Supply{}, stopped: map[*Ticket]bool{},
	}}
	r.gate.watching = true // The trial calls displace itself.
	servers := []*Supply{NewSupply("first", 1+random.IntN(20)), NewSupply("second", 1+random.IntN(4))}
	for range 1 + random.IntN(12) {
		r.kinds = append(r.kinds, Ticket{Module: pick(random, "a", "b", "c", "d", "e"), Shared: random.IntN(4) > 0, Claims: []Claim{
			{Supply: pick(random, servers...), Amount: 1, ModuleLimit: pick(random, 0, 0, 0, 1, 3)},
			{Supply: r.pool, Amount: pick(random, 0, 1, 1, 2, 4, 5, 8, 15, r.pool.size)},
		}})
	}
	return r
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (r *trial) expect(holds bool, what string) {
	if !holds {
		r.Helper()
		r.Fatalf("seed %d: the gate and the model differ in %s", r.seed, what)
	}
}

func (r *trial) enter(step int) {
	t := pick(r.random, r.kinds...)
	// No two lags are equal, so that the slowest client is the same for both.
	t.Client = &client{lag: pick(r.random, 0, 0, slowAfter) + time.Duration(step), sending: r.random.IntN(2) == 0}
	r.tickets = append(r.tickets, &t)
	admitted, err := r.gate.Enter(&t, r.model.slots)
	r.model.enter(&t)
	r.expect((admitted != nil) == (r.model.state[&t] == queued), "whether a ticket waits")
	r.expect((err != nil) == (r.model.state[&t] == outside), "whether the queue is full")
	if err != nil {
		r.expect(err.Error() == (&Refusal{r.model.lacks[&t].name, true}).Error(), "why a ticket is refused")
	}
}

func (r *trial) enterIdle() {
	kind := pick(r.random, r.kinds...)
	t := &Ticket{Client: &client{}, Module: kind.Module, Claims: kind.Claims[1:]}
	mayAdmit, mayRefuse := r.model.mayEnterIdle(t)
	if !r.gate.EnterIdle(t) {
		r.expect(mayRefuse, "refusing an idle ticket")
		return
	}
	r.expect(mayAdmit, "admitting an idle ticket")
	r.tickets, r.model.state[t] = append(r.tickets, t), idle
	r.model.hold(t, 1, t.Claims...)
}

func (r *trial) leave() {
	at := r.random.IntN(1 + r.random.IntN(len(r.tickets))) // Older tickets, which are mostly inside, leave more often.
	r.gate.Leave(r.tickets[at])
	r.model.leave(r.tickets[at])
	r.tickets = slices.Delete(r.tickets, at, at+1)
}

func (r *trial) compare() {
	r.expect(slices.Equal(slices.Collect(r.gate.queue.all()), r.model.queue), "the queue")
	for _, t := range r.tickets {
		r.expect(t.state == r.model.state[t], "a ticket's state")
		r.expect((stopped(t) != nil) == r.model.stopped[t], "who is stopped")
	}
	for _, t := range r.model.queue {
		named := r.gate.Refusal(t).Lacking
		r.expect(slices.ContainsFunc(r.model.lacking(t), func(s *Supply) bool { return s.name == named }), "what a ticket lacks")
	}
	for supply, held := range r.model.held {
		r.expect(supply.held == held, "how much is held")
	}
}

func TestTheGateAgreesWithAModelThatScansTheQueue(t *testing.T) {
	const steps = 300
	for seed := range uint64(150) {
		r := newTrial(t, seed)
		for step := 0; step < steps || len(r.tickets) > 0; step++ {
			switch choice := r.random.IntN(20); {
			case step >= steps || choice < 8 && len(r.tickets) > 0:
				r.leave()
			case choice < 17:
				r.enter(step)
			case choice < 19:
				r.enterIdle()
			default:
				r.gate.displace()
				r.model.displace()
			}
			r.compare()
		}
		r.expect(len(r.gate.queue.classes)+len(r.gate.idle)+len(r.pool.parked) == 0, "what is left at the end")
	}
}
