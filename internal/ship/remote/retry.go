package remote

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"oras.land/oras-go/v2/registry/remote/retry"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/transient"
)

// maxFirstStall is how long a transfer may make no progress, unless a quarter of its timeout is less.
const maxFirstStall = 15 * time.Second

var errStalled = transient.Mark(errors.New("the transfer stalled"))

// policy retries as oras-go does, but waits for as long as Retry-After says. The operation's timeout bounds that.
var policy = &retry.GenericPolicy{
	Retryable: func(response *http.Response, err error) (bool, error) { return isRetryable(response, err), nil },
	Backoff: func(attempt int, response *http.Response) time.Duration {
		return max(retry.DefaultBackoff(attempt, nil), retryAfter(response))
	},
	MaxWait: math.MaxInt64, MaxRetry: 3,
}

func isRetryable(response *http.Response, err error) bool {
	retryable, _ := retry.DefaultPredicate(response, err)
	return retryable || transient.Is(err) || errors.Is(err, io.EOF)
}

// retryAfter returns how long a response asks the client to wait. It reads seconds or a date, on any status, where
// oras-go reads only seconds, on a 429.
func retryAfter(response *http.Response) time.Duration {
	if response == nil {
		return 0
	}
	text := response.Header.Get("Retry-After")
	if date, err := http.ParseTime(text); err == nil {
		return time.Until(date)
	}
	seconds, _ := strconv.ParseInt(text, 10, 32)
	return time.Duration(seconds) * time.Second
}

// patience is how long an operation lets a transfer stall. It doubles after each stall, so that a slow server still
// gets through.
type patience struct{ nanoseconds atomic.Int64 }

type patienceKey struct{}

func withPatience(ctx context.Context, timeout time.Duration) context.Context {
	p := &patience{}
	p.nanoseconds.Store(int64(maxFirstStall))
	if timeout > 0 && timeout/4 < maxFirstStall {
		p.nanoseconds.Store(int64(timeout / 4))
	}
	return context.WithValue(ctx, patienceKey{}, p)
}

func patienceOf(ctx context.Context) *patience { return ctx.Value(patienceKey{}).(*patience) }

func (p *patience) duration() time.Duration { return time.Duration(p.nanoseconds.Load()) }

// A stallGuard ends a request that makes no progress, from the dial to the end of the body.
type stallGuard struct{ next *http.Transport }

func (g stallGuard) RoundTrip(request *http.Request) (*http.Response, error) {
	patience := patienceOf(request.Context())
	limit := patience.duration()
	ctx, cancel := context.WithCancelCause(request.Context())
	timer := bug.AfterFunc(limit, func() {
		patience.nanoseconds.Store(int64(2 * limit))
		cancel(errStalled)
	}, cancel)
	progress := func() { timer.Reset(limit) }
	finish := func() {
		timer.Stop()
		if errors.Is(context.Cause(ctx), errStalled) {
			g.next.CloseIdleConnections() // HTTP/2 would use the dead one again.
		}
		cancel(nil)
	}

	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = &watchedBody{request.Body, progress, func() {}}
	}
	response, err := g.next.RoundTrip(request)
	if err != nil {
		err = cmp.Or(context.Cause(ctx), err)
		finish()
		return nil, err
	}
	progress()
	response.Body = &watchedBody{response.Body, progress, finish}
	return response, nil
}

// An interruption is a failure that is worth another try and that the transport has not retried, such as one after the
// headers.
type interruption struct{ error }

type watchedBody struct {
	body             io.ReadCloser
	progress, closed func()
}

func (w *watchedBody) Read(p []byte) (int, error) {
	n, err := w.body.Read(p)
	if err != nil && err != io.EOF {
		return n, interruption{err}
	}
	w.progress()
	return n, err
}

func (w *watchedBody) Close() error {
	defer w.closed()
	return w.body.Close()
}
