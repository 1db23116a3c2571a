package server

import (
	"cmp"
	"net/http"
	"time"

	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/route"
)

const moduleAttribute, idAttribute = "runner.module", "runner.request.id"

// haltPatience is how long the log line of a timeout waits for its guest to stop, which usually takes a few milliseconds.
const haltPatience = 250 * time.Millisecond

// routeName returns the route that has matched, as a span names it. The path itself may hold a secret.
func (q *request) routeName() string {
	switch r := q.match.Route; {
	case r == nil:
		return ""
	case r.Kind == route.Patterned:
		return r.Pattern.String()
	case r.Kind == route.Host:
		return q.chainedTo
	default:
		return r.Path + "/"
	}
}

// startSpan follows the look-up of the route. The caller must call endSpan.
func (q *request) startSpan() {
	name := tracing.Method(q.r.Method)
	if routeName := q.routeName(); routeName != "" {
		name += " " + routeName
	}
	q.Span = q.server.tracer.StartRequest(q.r, name)
	q.run.Span = q.Span
}

func (q *request) endSpan() {
	status := cmp.Or(q.outcome, q.Status)
	if q.Span.IsRecorded() {
		q.Span.Describe(
			tracing.Text("http.request.method", tracing.Method(q.r.Method)), tracing.Text("http.route", q.routeName()),
			tracing.Number("http.response.status_code", status), tracing.Text(moduleAttribute, q.run.Module), tracing.Text(idAttribute, q.ID),
		)
	}
	q.Span.End(tracing.FailureFrom(status, http.StatusInternalServerError))
}

// Witness implements [invoke.Witness]. It leaves out the query, as the access log does.
func (q *request) Witness() (attributes []any, _ *exchange.Halt) {
	if q.Tick == nil {
		attributes = []any{"method", invoke.Clip(q.r.Method), "path", invoke.Clip(q.r.URL.EscapedPath())}
	}
	if !q.hasStarted {
		return attributes, nil
	}
	return attributes, q.AwaitHalt(haltPatience)
}
