package server

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/route"
)

// tickHeader tells a handler which tick it runs for.
const tickHeader = "Runner-Scheduled-Time"

// runTick is the trigger of a schedule. It is a request of the server's own, so it has the limits, logs and metrics of one. It
// returns that request's id when the guest has ended, which may be after its response.
func (m *module) runTick(tick time.Time) (id string, _ error) {
	s, settings := m.server, m.wanted().Settings
	asks := cmp.Or(schedule.Asks.In(settings), schedule.Request{Method: http.MethodGet, Target: "/"})
	q, err := s.newOwnRequest(s.ctx, asks.Method, asks.Target)
	if err != nil {
		return "", err
	}
	q.r.Header.Set(tickHeader, tick.Format(time.RFC3339))
	q.Tick = &exchange.Tick{Time: tick, WantsHandler: settings.Has(schedule.Asks.Row)}
	q.match, q.guestEnded = route.Match{Route: &route.Route{}}, make(chan struct{})
	q.Span = s.tracer.StartRoot("schedule " + m.wanted().Name)
	q.run.Trigger, q.run.ID, q.run.Span, q.run.IsPatient = q, q.ID, q.Span, true

	q.choose(m)
	result := q.invoke(q, s.current())
	q.Close()
	if q.run.End(); q.hasStarted {
		<-q.guestEnded
	}
	switch {
	case result.Err != nil:
		err = errors.New(invoke.Clip(result.Err.Error()))
	case result.Status >= http.StatusBadRequest:
		err = fmt.Errorf("%s %s was answered with %d", asks.Method, q.path, result.Status)
	}
	q.Span.Describe(tracing.Text(moduleAttribute, q.run.Module), tracing.Text(idAttribute, q.ID))
	q.Span.End(tracing.FailureFrom(result.Status, http.StatusBadRequest))
	return q.ID, err
}
