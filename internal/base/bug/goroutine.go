package bug

import (
	"context"
	"errors"
	"log/slog"
	"time"
)

var errGoexit = errors.New("a host function ended its goroutine")

// Run calls work. If that panics or ends its goroutine, Run passes the cause to failed, which must fail the request
// that the work was for. failed may be nil for work that no request waits for. The cause is then only logged.
//
// A panic that nothing recovers ends the whole process. So code that serves requests starts its goroutines only
// through the functions in this file, and a test refuses any other way.
func Run(work func(), failed func(error)) {
	returned := false
	defer func() {
		if returned {
			return
		}
		err := ErrorOf(recover())
		if err == nil {
			err = errGoexit
		}
		if failed == nil {
			slog.Error("background work failed", "error", err.Error())
			return
		}
		Run(func() { failed(err) }, nil)
	}()
	work()
	returned = true
}

// Go calls [Run] on a new goroutine.
func Go(work func(), failed func(error)) { go Run(work, failed) }

// Guard returns a function for an errgroup. It calls work through [Run], and returns the cause of a panic as its error.
func Guard(work func() error) func() error {
	return func() (err error) {
		Run(func() { err = work() }, func(cause error) { err = cause })
		return err
	}
}

// AfterFunc is [time.AfterFunc] through [Run].
func AfterFunc(delay time.Duration, work func(), failed func(error)) *time.Timer {
	return time.AfterFunc(delay, func() { Run(work, failed) })
}

// AfterDone is [context.AfterFunc] through [Run].
func AfterDone(ctx context.Context, work func(), failed func(error)) (stop func() bool) {
	return context.AfterFunc(ctx, func() { Run(work, failed) })
}
