package runner

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"strings"

	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wasi"
)

const (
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
	case errors.Is(err, errClientLeft):
		return statusClientLeft
	case errors.Is(err, errTimeout):
		return http.StatusGatewayTimeout
	case errors.Is(err, errEvicted):
		return http.StatusRequestTimeout
	case errors.Is(err, wasi.ErrBodyTooLarge):
		return http.StatusRequestEntityTooLarge
	case notLoaded, errors.Is(err, errFull), errors.Is(err, errClosed), isTrap && trap.PoolExhausted():
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// fail answers a request whose response has not begun.
func (c *call) fail(err error) {
	err = c.noteFailure(err)
	status := statusOf(err)
	if status == http.StatusServiceUnavailable {
		c.w.Header().Set("Retry-After", "1")
	}
	text := cmp.Or(http.StatusText(status), "Client Closed Request")
	if c.server.config.ShowErrors {
		text = strings.TrimSpace(text + "\n\n" + clip(err.Error()) + "\n" + backtraceOf(err))
	}
	c.reply(status, text)
}

// abort breaks off a response that has begun, so that it cannot pass as complete.
func (c *call) abort(err error) {
	_ = c.noteFailure(err)
	// HTTP/1.0, which proxies still speak, ends a body by closing. Only a reset looks different.
	if !c.r.ProtoAtLeast(1, 1) {
		c.settleBody()
		if conn, _, err := c.control.Hijack(); err == nil {
			reset(conn)
		}
	}
	panic(http.ErrAbortHandler)
}

func reset(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

// noteFailure logs what an operator can act on and returns the root cause.
func (c *call) noteFailure(err error) error {
	// A guest that was stopped may fail in its own way first.
	if cause := context.Cause(c.ctx); cause != nil && !errors.Is(err, cause) {
		err = cause
	}
	status := statusOf(err)
	_, isTrap := errors.AsType[*capi.Error](err)
	c.trapped = isTrap && status == http.StatusInternalServerError
	if status == http.StatusInternalServerError || status == http.StatusGatewayTimeout {
		c.server.log.Error("request failed", append([]any{"module", c.module}, failureAttributes(c.id, err)...)...)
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
