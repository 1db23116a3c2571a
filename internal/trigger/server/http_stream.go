package server

import (
	"math"
	"time"
)

// BeginStream implements [exchange.StreamKeeper]. An event stream never ends by itself, so a shutdown ends it. One between two
// modules is left to its caller, which may be making an ordinary response from it.
func (q *request) BeginStream(isEventStream bool) (end <-chan struct{}, _ error) {
	isInTheWay, err := q.run.BecomeStream(&q.Exchange, q.spec.streamTimeout, isEventStream)
	q.isInTheWay.Store(isInTheWay)
	if isEventStream && q.Depth == 0 {
		end = q.server.draining.Done()
	}
	return end, err
}

// Lag implements [admission.Client]. A stream that has found no slot of its own counts as the slowest client of all, so it is
// the first to be dropped for a request that waits.
func (q *request) Lag() time.Duration {
	if q.isInTheWay.Load() && q.Context().Err() == nil {
		return math.MaxInt64
	}
	return q.Exchange.Lag()
}
