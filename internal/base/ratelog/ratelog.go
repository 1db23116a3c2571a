// Package ratelog limits the rate of warnings that a guest or a client can cause any number of times, so that they
// cannot flood the log.
package ratelog

import (
	"log/slog"
	"sync/atomic"

	"golang.org/x/time/rate"
)

// A Logger lets ten warnings through at once, and then one a second.
type Logger struct {
	log     *slog.Logger
	limiter *rate.Limiter
	dropped atomic.Int64
}

// New returns a logger with an allowance of its own.
func New(log *slog.Logger) *Logger { return &Logger{log: log, limiter: rate.NewLimiter(1, 10)} }

// Warn logs a warning unless the allowance is used up, and reports whether it did. The next warning that is logged has
// the number of dropped ones in its attribute not-logged.
func (l *Logger) Warn(message string, attributes ...any) (logged bool) {
	if !l.limiter.Allow() {
		l.dropped.Add(1)
		return false
	}
	if dropped := l.dropped.Swap(0); dropped > 0 {
		attributes = append(attributes, "not-logged", dropped)
	}
	l.log.Warn(message, attributes...)
	return true
}
