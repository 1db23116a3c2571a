package guest

import (
	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/admission"
)

const (
	threadsPerPlace = 4
	// mostThreads stays below the 10,000 at which Go ends a process.
	mostThreads = 8192
	// mostWarm bounds the memory that instances keep while they wait for a request.
	mostWarm = 128
)

// A Capacity is what one server's guests share, besides the slots of their engine's pool.
type Capacity struct {
	// Places has one for each request that runs.
	Places        *admission.Supply
	threads, warm *admission.Supply
}

// NewCapacity returns that of a server which runs this many requests at once.
func NewCapacity(places int) *Capacity {
	counted := min(places, mostThreads)
	threads := threadsPerPlace*counted - counted/8 // The rest is left to Go's runtime.
	return &Capacity{
		Places:  admission.NewSupply("places", places),
		threads: admission.NewSupply("threads", min(threads, mostThreads)),
		warm:    admission.NewSupply("warm instances", min(places, mostWarm)),
	}
}

// stacks returns how many of one guest's tasks may wait in mid-call. On a server with
// very few places it is less than usual, so that every place still has a thread.
func (c *Capacity) stacks() int {
	if c.Places.Size() >= abi.MaxStacks {
		return abi.MaxStacks
	}
	return min(abi.MaxStacks, c.threads.Size()-c.Places.Size())
}

// weigh works out what a request to the guest claims, and what a warm instance does.
func (g *Guest) weigh() {
	c, ofPool := g.options.Capacity, g.Engine.Claims(g.Needs)
	stacks := min(g.Needs.Stacks, c.stacks())
	g.claims = append([]admission.Claim{
		{Supply: c.Places, Amount: 1, ModuleLimit: g.options.MaxConcurrent},
		{Supply: c.threads, Amount: 1 + stacks},
	}, ofPool...)
	// A start function, or an earlier request, may have left tasks waiting on their threads.
	g.warmClaims = append([]admission.Claim{{Supply: c.warm, Amount: 1}, {Supply: c.threads, Amount: stacks}}, ofPool...)
}

// Claims returns what a request must be admitted with before it calls [Guest.Serve].
func (g *Guest) Claims() []admission.Claim { return g.claims }

// AtOnce returns how many of its requests could run at once if no other guest did.
func (g *Guest) AtOnce() int {
	most := admission.Unlimited
	for _, claim := range g.claims {
		if claim.Amount > 0 {
			most = min(most, claim.Supply.Size()/claim.Amount)
		}
	}
	return most
}
