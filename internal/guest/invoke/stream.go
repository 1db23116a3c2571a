package invoke

import (
	"errors"
	"fmt"
	"time"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/network/exchange"
)

const (
	streamsPerSlot       = 4
	defaultStreamTimeout = time.Hour
	// keepsTimeout is the stream timeout of a module whose streams end when its requests would.
	keepsTimeout time.Duration = -1
)

var errNoStreamSlot = errors.New("too many streams are open: no stream slots are left for this module")

// MaxStreamsIn returns the limit on streams. Someone who has lowered max-concurrent to fit a machine gets fewer streams too.
func MaxStreamsIn(app setting.Values) int {
	if app.Has(MaxStreams.Row) {
		return MaxStreams.In(app)
	}
	return streamsPerSlot * min(MaxConcurrent.In(app), guest.MaxStreams)
}

// StreamTimeoutIn returns the value for [Run.BecomeStream]. Someone who has set a timeout and no other expects it to bound
// everything, so only the default one gives way to the default for streams.
func StreamTimeoutIn(module setting.Values) time.Duration {
	switch {
	case module.Has(StreamTimeout.Row):
		return StreamTimeout.In(module)
	case module.Has(Timeout.Row):
		return keepsTimeout
	}
	return defaultStreamTimeout
}

// BecomeStream gives a run whose response streams a stream slot in place of its concurrency slot, and a timeout from now on in
// place of its own. That one still bounds the time for which the guest computes. It is called on the trigger's goroutine.
//
// If there is no room, the run stays as it is, and isInTheWay says that it must give up its slot to a request that needs it. The
// error is for a response that can still be refused, and that would be one stream too many.
func (run *Run) BecomeStream(x *exchange.Exchange, timeout time.Duration, canBeRefused bool) (isInTheWay bool, _ error) {
	if run.runtime.options.MaxStreams == 0 {
		return false, nil
	}
	isTraded, isAtLimit := run.runtime.Capacity.TradeForStream(run.Ticket)
	switch {
	case isAtLimit && canBeRefused:
		return false, errNoStreamSlot
	case !isTraded:
		return true, nil
	case timeout == keepsTimeout || run.timer != nil && !run.timer.Stop():
		return false, nil
	}
	if run.Timeout > 0 {
		x.LimitComputing(run.Timeout, fmt.Errorf("%w after computing for %v in a stream", ErrTimeout, run.Timeout))
	}
	run.stopAfter(timeout, timeout, " of streaming; see "+mention.Setting(StreamTimeout.Name))
	return false, nil
}
