package guest

import (
	"sync/atomic"

	"github.com/runner/runner/internal/base/mention"
)

// maxFailedReuses is how many instances may fail their second request, with none that has answered it, before reuse is given up.
const maxFailedReuses = 3

// A reuseRecord notes whether a guest can take a second request at all. componentize-js's engine cannot.
type reuseRecord struct {
	hasWorked atomic.Bool
	failures  atomic.Int32
}

// mayReuse reports whether an instance is to take another request as it is. spoiled is what its last request has left it with.
func (g *Guest) mayReuse(s *handler, spoiled Fallback) bool {
	if g.options.Reuse < 2 || g.isCGIComponent {
		return false
	}
	record := &g.reuse
	switch {
	case s.served < 2 || record.hasWorked.Load():
	case spoiled == "":
		record.hasWorked.Store(true)
	case spoiled == fallbackNoResponse && record.failures.Add(1) == maxFailedReuses:
		g.log.Warn("this guest cannot take a second request, so " + mention.Setting(Reuse.Name) + " no longer applies to it")
	}
	isGivenUp := record.failures.Load() >= maxFailedReuses && !record.hasWorked.Load()
	return spoiled == "" && !isGivenUp && s.served < g.options.Reuse && !s.IsCluttered(s.Store.HostHandles())
}
