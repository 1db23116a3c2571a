package admission

import (
	"math"
	"slices"
)

// Unlimited is the size of a supply that never runs out.
const Unlimited = math.MaxInt32

const (
	// A module takes no more while it holds greed times what is free. That leaves
	// an eighth to the others, and an eighth of that again after a second such module.
	greed = 7
	// A module that holds nothing may take the very last of a supply, up to this much.
	modestAmount = 4
)

// A Supply is a limited amount of one kind of thing. It is used through one [Gate] only.
type Supply struct {
	name       string
	size, held int
	byModule   map[string]int
	// hasIdle is false if no idle ticket that holds some of it is left to evict.
	hasIdle bool
	// parked has the classes of queued tickets that wait for this supply, lowest threshold first.
	parked []level
}

// NewSupply returns a supply of which nothing is held. Its name appears in refusals, and should be a plural.
func NewSupply(name string, size int) *Supply {
	return &Supply{name: name, size: min(size, Unlimited), byModule: map[string]int{}}
}

// Size returns how much there is in all.
func (s *Supply) Size() int { return s.size }

func (s *Supply) free() int { return s.size - s.held }

func (s *Supply) add(module string, amount int) {
	s.held += amount
	if own := s.byModule[module] + amount; own == 0 {
		delete(s.byModule, module)
	} else {
		s.byModule[module] = own
	}
}

// A Claim is how much of a supply a ticket needs. One for more than the supply's size never fits.
type Claim struct {
	Supply *Supply
	Amount int
	// ModuleLimit, unless it is 0, is the most that the module may hold. It replaces the usual share.
	ModuleLimit int
}

func (c Claim) fits(t *Ticket) bool { return c.Supply.free() >= c.threshold(t) }

// threshold returns how much of the supply must be free for t's claim to fit, given what t's module holds now. It is
// more than the amount if some must be left for other modules, and math.MaxInt if the module is at its limit.
func (c Claim) threshold(t *Ticket) int {
	if c.Amount == 0 || c.ModuleLimit == 0 && !t.Shared {
		return c.Amount
	}
	held := c.Supply.byModule[t.Module]
	if c.ModuleLimit > 0 {
		if held+c.Amount > c.ModuleLimit {
			return math.MaxInt
		}
		return c.Amount
	}
	if held == 0 && c.Amount <= modestAmount {
		return c.Amount
	}
	forOthers := max(1, (held+c.Amount-1)/greed)
	if held == 0 { // A module's first claim, however large, may have a supply that nobody else uses.
		return max(c.Amount, min(c.Amount+forOthers, c.Supply.size))
	}
	return c.Amount + forOthers
}

// isAwaited reports whether the claim would take some of a supply that a queued ticket is waiting for.
func (c Claim) isAwaited() bool { return c.Amount > 0 && len(c.Supply.parked) > 0 }

// unmetClaim returns the ticket's first claim that does not fit, or nil if all do.
func (t *Ticket) unmetClaim() *Claim {
	for i, claim := range t.Claims {
		if !claim.fits(t) {
			return &t.Claims[i]
		}
	}
	return nil
}

// hold takes the ticket's claims if sign is 1, and gives them back if it is -1.
func (t *Ticket) hold(sign int) {
	for _, claim := range t.Claims {
		if claim.Amount > 0 {
			claim.Supply.add(t.Module, sign*claim.Amount)
		}
	}
}

// claims reports whether the ticket needs any of a supply.
func (t *Ticket) claims(supply *Supply) bool {
	return slices.ContainsFunc(t.Claims, func(c Claim) bool { return c.Supply == supply && c.Amount > 0 })
}
