package invoke

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/network/exchange"
)

const (
	// StatusCallerLeft is the outcome of a run that nobody waited for. It is for logs and metrics only.
	StatusCallerLeft = 499
	// maxDetail bounds an error or a backtrace, whose names the guest chooses.
	maxDetail = 8 << 10
)

// A Result says how a run went.
type Result struct {
	Module string
	// Status is the guest's own, or the one that stands for Err.
	Status int
	// Err is the root cause of a failure. Backtrace is the guest's, if it was running then.
	Err       error
	Backtrace string
	// Trapped says that the guest failed of its own accord. Refused says that there was no room for it.
	Trapped, Refused bool
	// Duration is set only for [Options.OnResult].
	Duration time.Duration
}

// Unavailable is the failure of a run whose module has no code at present.
type Unavailable struct{ Cause error }

func (u Unavailable) Error() string { return u.Cause.Error() }
func (u Unavailable) Unwrap() error { return u.Cause }

// StatusOf returns the status that stands for a failure.
func StatusOf(err error) int {
	_, isUnavailable := errors.AsType[Unavailable](err)
	switch {
	case errors.Is(err, exchange.ErrClientLeft):
		return StatusCallerLeft
	case errors.Is(err, ErrTimeout):
		return http.StatusGatewayTimeout
	case errors.Is(err, admission.ErrEvicted):
		return http.StatusRequestTimeout
	case errors.Is(err, exchange.ErrBodyTooLarge):
		return http.StatusRequestEntityTooLarge
	case isUnavailable, lackedBy(err) != "", errors.Is(err, ErrShuttingDown):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// lackedBy names what had run out, if that is why a run failed.
func lackedBy(err error) string {
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
		return refusal.Lacking
	}
	if errors.Is(err, errNoStreamSlot) {
		return "stream slots"
	}
	if trap, ok := errors.AsType[*capi.Error](err); ok && trap.PoolExhausted() {
		return "address space"
	}
	return ""
}

// conclude finds the root cause of a failure, and logs it if an operator can act on it.
func (run *Run) conclude(status int, err error) Result {
	if err == nil {
		return Result{Module: run.Module, Status: cmp.Or(status, http.StatusOK)}
	}
	lacking := lackedBy(err)
	// A guest that was stopped may fail in its own way first.
	if cause := context.Cause(run.Trigger.Context()); lacking == "" && cause != nil && !errors.Is(err, cause) {
		err = cause
	}
	result := Result{Module: run.Module, Status: StatusOf(err), Err: err, Backtrace: backtraceOf(err), Trapped: run.countTrap(err), Refused: lacking != ""}
	switch {
	case run.Log == nil, result.Refused && run.runtime.refusals == nil:
	case errors.Is(err, errNoStreamSlot):
		run.runtime.refusals.Warn("event stream refused; see "+mention.Setting(MaxStreams.Name), "module", run.Module, "request", run.ID)
	case result.Refused:
		run.runtime.refusals.Warn("request refused; see "+mention.Setting(MaxConcurrent.Name)+" and "+mention.Setting(QueueTimeout.Name),
			"module", run.Module, "request", run.ID, "lacking", lacking, "cause", Clip(err.Error()))
	case result.Status == http.StatusInternalServerError, result.Status == http.StatusGatewayTimeout:
		run.Log.Error("request failed", run.attributesOf(err)...)
	}
	// A caller that leaves in the middle of an answer has had its status. That is how an event stream usually ends.
	if status != 0 && result.Status == StatusCallerLeft {
		result.Status = status
	}
	return result
}

// noteLateFailure logs the failure of a guest whose trigger has had its answer. A guest that was stopped has not failed,
// unless that was for its time.
func (run *Run) noteLateFailure(err error) {
	if err != nil && run.Trigger.Context().Err() == nil || errors.Is(err, ErrTimeout) {
		if run.Log != nil {
			run.Log.Warn("the guest failed after its response", run.attributesOf(err)...)
		}
		run.countTrap(err)
	}
}

// countTrap reports whether a failure is a trap of the guest's own making.
func (run *Run) countTrap(err error) bool {
	_, isTrap := errors.AsType[*capi.Error](err)
	isTrap = isTrap && StatusOf(err) == http.StatusInternalServerError
	if onTrap := run.runtime.options.OnTrap; isTrap && onTrap != nil {
		onTrap(run.Module)
	}
	return isTrap
}

func (run *Run) attributesOf(err error) []any {
	attributes, backtrace := []any{"request", run.ID, "error", Clip(err.Error())}, backtraceOf(err)
	if traceID := run.Span.TraceID(); traceID != "" {
		attributes = append(attributes, "trace", traceID)
	}
	if witness, isWitness := run.Trigger.(Witness); isWitness && errors.Is(err, ErrTimeout) {
		subject, halt := witness.Witness()
		if attributes = append(attributes, subject...); halt != nil {
			attributes, backtrace = append(attributes, "guest-was", activityAt(halt)), backtraceOf(halt.Trap)
		}
	}
	if backtrace != "" {
		attributes = append(attributes, "backtrace", backtrace)
	}
	return attributes
}

func activityAt(halt *exchange.Halt) string {
	if halt.Awaited == "" {
		return "computing"
	}
	return "waiting for " + halt.Awaited
}

func backtraceOf(err error) string {
	if trap, ok := errors.AsType[*capi.Error](err); ok {
		return Clip(trap.Backtrace)
	}
	return ""
}

// Clip bounds text that a guest or a client has had a say in, for a log or a response.
func Clip(text string) string { return text[:min(len(text), maxDetail)] }
