package runner

import (
	"context"
	"errors"
	"net/http"
	"strings"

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
	trap, isTrap := errors.AsType[*capi.Error](err)
	switch {
	case errors.Is(err, exchange.ErrClientLeft):
		return statusClientLeft
	case errors.Is(err, errTimeout):
		return http.StatusGatewayTimeout
	case errors.Is(err, errEvicted):
		return http.StatusRequestTimeout
	case errors.Is(err, exchange.ErrBodyTooLarge):
		return http.StatusRequestEntityTooLarge
	case notLoaded, errors.Is(err, errFull), errors.Is(err, errClosed), isTrap && trap.PoolExhausted():
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// fail answers a request whose response has not begun, and breaks off one that has.
func (c *call) fail(err error) {
	err = c.noteFailure(err)
	if c.Status != 0 {
		c.Abort()
	}
	c.outcome = statusOf(err)
	status := c.outcome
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
	c.refused = errors.Is(err, errFull)
	if c.refused {
		c.server.refusals.Warn("request refused; see --max-concurrent and --queue-timeout", "module", c.ticket.module, "request", c.ID, "cause", err)
		return err
	}
	// A guest that was stopped may fail in its own way first.
	if cause := context.Cause(c.Context()); cause != nil && !errors.Is(err, cause) {
		err = cause
	}
	status := statusOf(err)
	_, isTrap := errors.AsType[*capi.Error](err)
	c.trapped = isTrap && status == http.StatusInternalServerError
	if status == http.StatusInternalServerError || status == http.StatusGatewayTimeout {
		c.server.log.Error("request failed", append([]any{"module", c.ticket.module}, failureAttributes(c.ID, err)...)...)
	}
	return err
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
