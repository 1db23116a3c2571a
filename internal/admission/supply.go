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
	// hasWarm is false if no warm ticket that holds some of it is left to evict.
	hasWarm bool
}

// NewSupply takes a name in the plural, for refusals.
func NewSupply(name string, size int) *Supply {
	return &Supply{name: name, size: min(size, Unlimited), byModule: map[string]int{}}
}

// Size returns how much there is in all.
func (s *Supply) Size() int { return s.size }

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

func (c Claim) fits(t *Ticket) bool {
	s := c.Supply
	left := s.size - s.held - c.Amount
	if left < 0 || c.Amount == 0 || c.ModuleLimit == 0 && !t.Shared {
		return left >= 0
	}
	own := s.byModule[t.Module] + c.Amount
	if c.ModuleLimit > 0 {
		return own <= c.ModuleLimit
	}
	isFirst := own == c.Amount && (c.Amount <= modestAmount || s.held == 0)
	return isFirst || left > 0 && own <= greed*(left+1)
}

// lacking returns the first supply that cannot meet the ticket's claim, or nil.
func (t *Ticket) lacking() *Supply {
	for _, claim := range t.Claims {
		if !claim.fits(t) {
			return claim.Supply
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

func (t *Ticket) claims(supply *Supply) bool {
	return slices.ContainsFunc(t.Claims, func(c Claim) bool { return c.Supply == supply && c.Amount > 0 })
}
