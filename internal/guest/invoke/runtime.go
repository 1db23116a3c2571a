package invoke

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/ratelog"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
)

// The settings that bound runs.
var (
	Timeout = setting.Duration(setting.Row{
		Name: "timeout", Field: "Limits.Timeout", Places: setting.ForModule, Default: "30s",
		Help: "stop a guest after `TIME`, waiting included; 0 for no limit",
	})
	StreamTimeout = setting.Duration(setting.Row{
		Name: "stream-timeout", Field: "StreamTimeout", Places: setting.ForModule,
		Help: "end a response that streams after `TIME`; 0 for no limit (default: 1h, or the timeout if one is given)",
	})
	MaxStreams = setting.Count(setting.Row{
		Name: "max-streams", Field: "MaxStreams", Places: setting.ForApp,
		Help: "keep at most `N` streams open beside the requests; with 0, each counts as a request (default: 4 × max-concurrent)",
	}, 0)
	MaxConcurrent = setting.Count(setting.Row{
		Name: "max-concurrent", Field: "Limits.MaxConcurrent", Places: setting.ForApp, Default: "256",
		Help: "run at most `N` guests at once",
	}, 1)
	OwnConcurrency = setting.Count(setting.Row{
		Name: "own-concurrency", Key: "max-concurrent", Places: setting.InModule,
		Help: "run at most `N` of this module's guests at once, in place of its usual share",
	}, 1)
	QueueTimeout = setting.Duration(setting.Row{
		Name: "queue-timeout", Field: "QueueTimeout", Places: setting.ForApp, Default: "2s",
		Help: "let a request wait at most `TIME` for a concurrency slot",
	})
)

// ErrShuttingDown is why a run is refused or stopped once its runtime has begun to end.
var ErrShuttingDown = errors.New("the server is shutting down")

// Options say how many runs a [Runtime] allows, and who hears of them.
type Options struct {
	MaxConcurrent, MaxStreams int
	// Chaining says that its guests may call each other.
	Chaining bool
	// QueueLength bounds the runs that wait for admission. QueueTimeout bounds each one's wait, unless it is 0.
	QueueLength  int
	QueueTimeout time.Duration

	// Log gets the refusals. It is nil for a trigger that reports every failure to its caller instead.
	Log *slog.Logger
	// OnResult hears of each run as Invoke returns. OnTrap hears of each trap, also of one that comes after that. Either may
	// be nil, and both are called concurrently.
	OnResult func(Result)
	OnTrap   func(module string)
}

// A Runtime is what all runs of one server, plugin or command share. It is safe for concurrent use.
type Runtime struct {
	// Capacity is for the guests that are to run here.
	Capacity *guest.Capacity

	options Options
	// queue bounds the runs that wait for admission. chainedQueue needs no bound, because the number of chained runs is
	// limited by their callers, which are running.
	queue, chainedQueue *admission.Supply
	refusals            *ratelog.Logger
	workers             *workers
	// ctx ends when the runtime is closed.
	ctx        context.Context
	cancel     context.CancelFunc
	isDraining atomic.Bool
}

// NewRuntime returns a runtime, which must be closed if [Run.Go] has been used.
func NewRuntime(options Options) *Runtime {
	r := &Runtime{
		Capacity: guest.NewCapacity(options.MaxConcurrent, options.MaxStreams, options.Chaining), options: options,
		queue: admission.NewSupply("queue slots", options.QueueLength), chainedQueue: admission.NewSupply("queue slots", admission.Unlimited),
	}
	if options.Log != nil {
		r.refusals = ratelog.New(options.Log)
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.workers = newWorkers(r.ctx)
	return r
}

// Drain refuses new runs, and returns when none is left or ctx ends. A guest that is running may still finish its chain.
func (r *Runtime) Drain(ctx context.Context) error {
	r.isDraining.Store(true)
	return r.Capacity.AwaitIdle(ctx)
}

// IsDraining reports whether Drain or Close has been called.
func (r *Runtime) IsDraining() bool { return r.isDraining.Load() }

// Close stops every run, and does not wait for them.
func (r *Runtime) Close() {
	r.isDraining.Store(true)
	r.cancel()
	r.Capacity.StopAll(ErrShuttingDown)
}
