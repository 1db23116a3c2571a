package runner

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/runner/runner/internal/admission"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/exchange"
)

const (
	// statusClientLeft is for logs and metrics only.
	statusClientLeft = 499
	// maxDetail bounds an error or backtrace, whose names the guest chooses.
	maxDetail = 8 << 10
)

// unavailable is the failure of a request whose module has no code.
type unavailable struct{ error }

func (u unavailable) Unwrap() error { return u.error }

func statusOf(err error) int {
	_, notLoaded := errors.AsType[unavailable](err)
	switch {
	case errors.Is(err, exchange.ErrClientLeft):
		return statusClientLeft
	case errors.Is(err, errTimeout):
		return http.StatusGatewayTimeout
	case errors.Is(err, admission.ErrEvicted):
		return http.StatusRequestTimeout
	case errors.Is(err, exchange.ErrBodyTooLarge):
		return http.StatusRequestEntityTooLarge
	case notLoaded, lackedBy(err) != "", errors.Is(err, errClosed):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// lackedBy names what had run out, if that is why a request failed.
func lackedBy(err error) string {
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
		return refusal.Lacking
	}
	if trap, ok := errors.AsType[*capi.Error](err); ok && trap.PoolExhausted() {
		return "address space"
	}
	return ""
}

// fail answers a request whose response has not begun, and breaks off one that has.
func (c *call) fail(err error) {
	err = c.noteFailure(err)
	status := statusOf(err)
	if c.Status != 0 {
		// A client that leaves in mid-response has had its status. That is how an event stream usually ends.
		if c.cutOff = status != statusClientLeft; c.cutOff {
			c.outcome = status
		}
		c.Abort()
	}
	c.outcome = status
	if status == statusClientLeft { // Its context has ended, but it may still be listening.
		status = http.StatusServiceUnavailable
	}
	if status == http.StatusServiceUnavailable {
		c.w.Header().Set("Retry-After", "1")
	}
	text := http.StatusText(status)
	if c.server.config.ShowErrors {
		text = strings.TrimSpace(text + "\n\n" + clip(err.Error()) + "\n" + backtraceOf(err))
	}
	c.Reply(status, text)
}

// noteFailure logs what an operator can act on and returns the root cause.
func (c *call) noteFailure(err error) error {
	if lacking := lackedBy(err); lacking != "" {
		c.refused = true
		c.server.refusals.Warn("request refused; see --max-concurrent and --queue-timeout",
			"module", c.module, "request", c.ID, "lacking", lacking, "cause", clip(err.Error()))
		return err
	}
	// A guest that was stopped may fail in its own way first.
	if cause := context.Cause(c.Context()); cause != nil && !errors.Is(err, cause) {
		err = cause
	}
	status := statusOf(err)
	c.trapped = c.countTrap(err)
	if status == http.StatusInternalServerError || status == http.StatusGatewayTimeout {
		c.server.log.Error("request failed", append([]any{"module", c.module}, failureAttributes(c.ID, err)...)...)
	}
	return err
}

// countTrap reports whether a failure is a trap of the guest's own making.
func (c *call) countTrap(err error) bool {
	_, isTrap := errors.AsType[*capi.Error](err)
	isTrap = isTrap && statusOf(err) == http.StatusInternalServerError
	if isTrap && c.server.config.OnTrap != nil {
		c.server.config.OnTrap(c.module)
	}
	return isTrap
}

func failureAttributes(id string, err error) []any {
	attributes := []any{"request", id, "error", clip(err.Error())}
	if backtrace := backtraceOf(err); backtrace != "" {
		attributes = append(attributes, "backtrace", backtrace)
	}
	return attributes
}

func backtraceOf(err error) string {
	if trap, ok := errors.AsType[*capi.Error](err); ok {
		return clip(trap.Backtrace)
	}
	return ""
}

func clip(text string) string { return text[:min(len(text), maxDetail)] }
