package guest

import (
	"context"
	"slices"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/wasm/abi"
)

const (
	threadsPerSlot = 4
	// mostThreads stays below the 10,000 at which Go ends a process.
	mostThreads = 8192
	// mostIdle bounds the memory that instances keep while they wait for a request.
	mostIdle = 128
)

// MaxDepth is how many guests a request may have come through.
const MaxDepth = 8

// A Capacity is what one server's guests share, besides the slots of their engine's pool.
type Capacity struct {
	// concurrency has a slot for each request that runs. Each depth of chained requests has its own, half as many as the
	// one before. So callers that wait can never hold all that their callees need.
	concurrency   [MaxDepth + 1]*admission.Supply
	threads, idle *admission.Supply
}

// NewCapacity returns the capacity of a server which runs this many requests at once. With chaining, its guests may
// call each other.
func NewCapacity(concurrency int, chaining bool) *Capacity {
	counted := min(concurrency, mostThreads)
	threads := threadsPerSlot*counted - counted/8 // The rest is left to Go's runtime.
	if chaining {
		threads += MaxDepth
	}
	c := &Capacity{
		threads: admission.NewSupply("threads", min(threads, mostThreads)),
		idle:    admission.NewSupply("idle instances", min(concurrency, mostIdle)),
	}
	for depth := range c.concurrency {
		c.concurrency[depth] = admission.NewSupply("concurrency slots", max(concurrency>>depth, 1))
	}
	return c
}

// AwaitIdle returns when no request runs.
func (c *Capacity) AwaitIdle(ctx context.Context) error {
	for _, concurrency := range c.concurrency { // Only a request that runs can start one at the next depth.
		if err := admission.Process.AwaitUnused(ctx, concurrency); err != nil {
			return err
		}
	}
	return nil
}

// StopAll stops every request that runs or waits.
func (c *Capacity) StopAll(cause error) { admission.Process.StopAll(c.threads, cause) }

// stacks returns how many of one guest's tasks may wait in mid-call. On a server with
// very few concurrency slots it is less than usual, so that every slot still has a thread.
func (c *Capacity) stacks() int {
	if c.concurrency[0].Size() >= abi.MaxStacks {
		return abi.MaxStacks
	}
	return min(abi.MaxStacks, c.threads.Size()-c.concurrency[0].Size())
}

// weigh works out what a request to the guest claims, and what an idle instance does.
func (g *Guest) weigh() {
	c, ofPool := g.options.Capacity, g.Engine.Claims(g.Needs)
	stacks := min(g.Needs.Stacks, c.stacks())
	g.claims = append([]admission.Claim{
		{Supply: c.concurrency[0], Amount: 1, ModuleLimit: g.options.MaxConcurrent},
		{Supply: c.threads, Amount: 1 + stacks},
	}, ofPool...)
	// A start function, or an earlier request, may have left tasks waiting on their threads.
	g.idleClaims = append([]admission.Claim{{Supply: c.idle, Amount: 1}, {Supply: c.threads, Amount: stacks}}, ofPool...)
}

// Claims returns what a request at some depth must be admitted with before it calls [Guest.Serve].
func (g *Guest) Claims(depth int) []admission.Claim {
	if depth == 0 {
		return g.claims
	}
	claims := slices.Clone(g.claims)
	claims[0].Supply = g.options.Capacity.concurrency[depth]
	return claims
}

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
