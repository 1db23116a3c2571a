package admission

import (
	"fmt"
	"testing"
)

// running is how many tickets of a crowd are inside.
const running = 200

// A crowd is a gate whose concurrency slots are all taken. The first tickets are inside, and the rest wait.
type crowd struct {
	Gate
	slots, queueSlots *Supply
	tickets           []*Ticket
}

func withCrowds(b *testing.B, measure func(*testing.B, *crowd)) {
	for _, size := range []struct{ waiting, modules int }{{0, 1}, {14_000, 1}, {14_000, 1000}} {
		b.Run(fmt.Sprintf("waiting=%d/modules=%d", size.waiting, size.modules), func(b *testing.B) {
			c := &crowd{slots: NewSupply("slots", 1024), queueSlots: NewSupply("queue slots", Unlimited)}
			claims := []Claim{{Supply: NewSupply("concurrency", running), Amount: 1}, {Supply: c.slots, Amount: 1}}
			for i := range running + size.waiting {
				t := &Ticket{Client: &client{}, Module: fmt.Sprint(i % size.modules), Claims: claims, Shared: size.modules > 1}
				c.tickets = append(c.tickets, t)
				_, _ = c.Enter(t, c.queueSlots)
			}
			b.ReportAllocs()
			measure(b, c)
			for _, t := range c.tickets {
				c.Leave(t)
			}
		})
	}
}

// BenchmarkLeave has the oldest ticket leave, which admits the first that waits, and then enter again.
func BenchmarkLeave(b *testing.B) {
	withCrowds(b, func(b *testing.B, c *crowd) {
		for i := 0; b.Loop(); i++ {
			t := c.tickets[i%len(c.tickets)]
			if t.state != inside {
				b.Fatal("the tickets were not admitted in order")
			}
			c.Leave(t)
			_, _ = c.Enter(t, c.queueSlots)
		}
	})
}

// BenchmarkGiveUp has a ticket leave from the middle of the queue, if there is one, and then enter again.
func BenchmarkGiveUp(b *testing.B) {
	withCrowds(b, func(b *testing.B, c *crowd) {
		laterHalf := c.tickets[len(c.tickets)/2:]
		for i := 0; b.Loop(); i++ {
			t := laterHalf[i%len(laterHalf)]
			c.Leave(t)
			_, _ = c.Enter(t, c.queueSlots)
		}
	})
}

func BenchmarkEnterIdleAndLeave(b *testing.B) {
	withCrowds(b, func(b *testing.B, c *crowd) {
		t := &Ticket{Client: &client{}, Module: "0", Claims: []Claim{{Supply: c.slots, Amount: 1}}}
		for b.Loop() {
			if !c.EnterIdle(t) {
				b.Fatal("the idle ticket was refused")
			}
			c.Leave(t)
		}
	})
}
