package guest

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/wasm/abi"
)

const (
	threadsPerSlot = 4
	// A stream's guest waits on its thread. Only a composed one needs more.
	threadsPerStream = 2
	// These stay below the 10,000 at which Go ends a process.
	mostThreads, mostThreadsWithStreams = 8192, 9216
	// mostIdle bounds the memory that instances keep while they wait for a request.
	mostIdle = 128
)

// MaxDepth is how many guests a request may have come through.
const MaxDepth = 8

// MaxStreams is the most streams that an engine's largest pool has room for, beside the usual number of requests.
const MaxStreams = 3800

// A Capacity is what one server's guests share, besides the slots of their engine's pool.
type Capacity struct {
	// concurrency has a slot for each request that runs. Each depth of chained requests has its own, half as many as the
	// one before. So callers that wait can never hold all that their callees need.
	concurrency   [MaxDepth + 1]*admission.Supply
	threads, idle *admission.Supply

	// A request whose response has become a stream gives back its concurrency slot and its threads, and takes these.
	streams, streamThreads *admission.Supply
	// poolShares has, for each supply of an engine's pool, another that stands for the part of it that streams may hold.
	poolShares sync.Map
}

// NewCapacity returns the capacity of a server which runs this many requests at once, and as many streams beside them. With
// chaining, its guests may call each other.
func NewCapacity(concurrency, streams int, chaining bool) *Capacity {
	counted := min(concurrency, mostThreads)
	threads := threadsPerSlot*counted - counted/8 // The rest is left to Go's runtime.
	if chaining {
		threads += MaxDepth
	}
	c := &Capacity{
		threads: admission.NewSupply("threads", min(threads, mostThreads)),
		idle:    admission.NewSupply("idle instances", min(concurrency, mostIdle)),
	}
	c.streams = admission.NewSupply("stream slots", min(streams, MaxStreams))
	c.streamThreads = admission.NewSupply("threads for streams", min(threadsPerStream*c.streams.Size(), mostThreadsWithStreams-c.threads.Size()))
	for depth := range c.concurrency {
		c.concurrency[depth] = admission.NewSupply("concurrency slots", max(concurrency>>depth, 1))
	}
	return c
}

// AwaitIdle returns when no request runs.
func (c *Capacity) AwaitIdle(ctx context.Context) error {
	for _, concurrency := range c.concurrency { // Only a request that runs can start one at the next depth.
		for _, slots := range []*admission.Supply{concurrency, c.streams} { // And each may have become a stream meanwhile.
			if err := admission.Process.AwaitUnused(ctx, slots); err != nil {
				return err
			}
		}
	}
	return nil
}

// StopAll stops every request that runs or waits.
func (c *Capacity) StopAll(cause error) {
	admission.Process.StopAll(c.threads, cause)
	admission.Process.StopAll(c.streams, cause)
}

// TradeForStream moves the ticket of a running request, whose claims are those of [Guest.Claims], among the streams. If
// that fails, isAtLimit says whether it is for their number, and not because the pool or the threads are short.
func (c *Capacity) TradeForStream(t *admission.Ticket) (isTraded, isAtLimit bool) {
	threads, ofPool := t.Claims[1], t.Claims[2:]
	// The module's limit keeps the rule for fair shares from applying to anything but the number of streams.
	claims := []admission.Claim{{Supply: c.streams, Amount: 1}, {Supply: c.streamThreads, Amount: threads.Amount, ModuleLimit: admission.Unlimited}}
	for _, claim := range ofPool {
		claims = append(claims, claim, admission.Claim{Supply: c.shareOf(claim.Supply), Amount: claim.Amount, ModuleLimit: admission.Unlimited})
	}
	// Under a name of their own, streams do not use up the share that their module's requests have of the pool.
	lacking := admission.Process.Trade(t, strings.TrimRight(t.Module, "/")+"\x00streams", claims)
	return lacking == nil, lacking == c.streams
}

// shareOf divides a supply of the pool between streams and requests, in the ratio of their limits.
func (c *Capacity) shareOf(supply *admission.Supply) *admission.Supply {
	share, isKnown := c.poolShares.Load(supply)
	if !isKnown {
		size := supply.Size() * c.streams.Size() / (c.streams.Size() + c.concurrency[0].Size())
		share, _ = c.poolShares.LoadOrStore(supply, admission.NewSupply("pool slots for streams", size))
	}
	return share.(*admission.Supply)
}

// InstancesFor returns how many instances an engine's pool must be made for. It has room for twice as many guests that are
// not composed, which is what streams count on.
func InstancesFor(concurrency, streams int) int {
	return max(concurrency, concurrency/2+min(streams, MaxStreams)/2+1)
}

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
