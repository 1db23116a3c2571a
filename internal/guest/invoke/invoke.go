package invoke

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/network/exchange"
)

// ErrTimeout is why a run is stopped when its time is up.
var ErrTimeout = errors.New("the guest ran out of time")

// A Trigger is one occasion for a guest to run. Only Stop is called on other goroutines than that of Invoke.
type Trigger interface {
	// Context ends when the run is stopped, and has the reason as its cause.
	Context() context.Context
	// Stop ends the context, and must not wait. A nil cause says that the run is over.
	Stop(cause error)
	// Await waits until done is closed, or returns why the run cannot wait any longer.
	Await(done <-chan struct{}) error
	// Claims returns what the guest takes while it runs. It may wait for the module's code. It is called again after a wait
	// in the queue, since a reload may have brought other code meanwhile.
	Claims() ([]admission.Claim, error)
	// RunGuest runs the guest, here or with [Run.Go]. status is what the guest has answered with, or 0 if it has not.
	RunGuest() (status int, err error)
}

// A Witness is a [Trigger] that can say more about a run whose time is up.
type Witness interface {
	// Witness returns attributes for the log that say what the run was for, and where its guest was stopped. halt is nil if
	// that is not known.
	Witness() (attributes []any, halt *exchange.Halt)
}

// A Run is one run of a guest. Its trigger sets the exported fields, passes it to [Runtime.Invoke] once, and calls
// [Run.End] when it has done with it.
type Run struct {
	Trigger Trigger
	// Module and ID name the module and this run, in logs and metrics.
	Module, ID string
	// Log is the module's. It is nil for a trigger that reports every failure to its caller instead.
	Log *slog.Logger
	// Timeout is 0 for none.
	Timeout time.Duration
	// Depth counts the guests that wait for this run.
	Depth int

	// Ticket is the run's place at the gate, with its Client and Module set. It is nil if the guest has been admitted
	// before, or has the process to itself.
	Ticket *admission.Ticket
	// KeepsTicket says that the guest's instance outlives the run, so that the trigger gives up the ticket.
	KeepsTicket bool
	// StartsClockLate says that the trigger calls [Run.StartClock] itself. A timer costs more than a short call to a plugin
	// does, so that starts one only when the guest does something that could take long.
	StartsClockLate bool
	// IsUncounted says that the run is runner's own doing, such as a warm-up, so that [Options.OnResult] does not hear of it.
	IsUncounted bool
	// IsPatient says that no client is waiting, so that only the timeout ends a wait in the queue.
	IsPatient bool
	// Span is the run's own, which its trigger ends.
	Span tracing.Span

	runtime *Runtime
	timer   *time.Timer
	// hasOwnGoroutine says that Go has been called. otherParties counts that goroutine, and is -1 once all have ended.
	hasOwnGoroutine bool
	otherParties    atomic.Int32
}

// Invoke admits a run, has its trigger run the guest within the timeout, and logs and counts how that went.
func (r *Runtime) Invoke(run *Run) Result {
	var start time.Time
	isCounted := r.options.OnResult != nil && !run.IsUncounted
	if isCounted {
		start = time.Now()
	}
	if run.runtime = r; !run.StartsClockLate {
		run.StartClock()
	}
	result := run.conclude(run.admitAndRun())
	if isCounted {
		result.Duration = time.Since(start)
		r.options.OnResult(result)
	}
	return result
}

func (run *Run) admitAndRun() (status int, err error) {
	if run.Ticket == nil {
		return run.Trigger.RunGuest()
	}
	defer func() {
		if !run.hasOwnGoroutine && !run.KeepsTicket {
			admission.Process.Leave(run.Ticket)
		}
	}()
	if err := run.admit(); err != nil {
		return 0, err
	}
	// This is checked from inside the gate, so that a shutdown sees either the run or its refusal.
	if r := run.runtime; r.IsDraining() && (run.Depth == 0 || r.ctx.Err() != nil) {
		return 0, ErrShuttingDown
	}
	return run.Trigger.RunGuest()
}

// admit returns once the ticket holds all that the guest claims.
func (run *Run) admit() error {
	queue := run.runtime.queue
	if run.Depth > 0 {
		queue = run.runtime.chainedQueue
	}
	claims, err := run.Trigger.Claims()
	for err == nil {
		run.Ticket.Claims = claims
		admitted, refusal := admission.Process.Enter(run.Ticket, queue)
		if admitted == nil {
			return refusal
		}
		span := run.Span.StartStep("queue")
		err = run.awaitAdmission(admitted)
		if span.End(tracing.FailureOf(err)); err != nil {
			return err
		}
		if claims, err = run.Trigger.Claims(); err == nil && slices.Equal(claims, run.Ticket.Claims) {
			return nil
		}
		admission.Process.Leave(run.Ticket)
	}
	return err
}

func (run *Run) awaitAdmission(admitted <-chan struct{}) error {
	// The caller of a chained run has been admitted and is waiting, so only the timeout ends that wait.
	limit := run.runtime.options.QueueTimeout
	if run.Depth > 0 || run.IsPatient || limit == 0 {
		return run.Trigger.Await(admitted)
	}
	// Whichever comes first, the timer or the end of the wait, sets isDecided.
	var isDecided atomic.Bool
	timer := bug.AfterFunc(limit, func() {
		if !isDecided.Swap(true) {
			run.Trigger.Stop(admission.Process.Refusal(run.Ticket))
		}
	}, run.Trigger.Stop)
	defer timer.Stop()
	err := run.Trigger.Await(admitted)
	if tooLate := isDecided.Swap(true); tooLate || errors.Is(err, ErrTimeout) {
		return admission.Process.Refusal(run.Ticket)
	}
	return err
}

// StartClock starts the timeout. It may be called once.
func (run *Run) StartClock() { run.stopAfter(run.Timeout, run.Timeout, "") }

// StartClockUntil is [Run.StartClock] for a run whose time began to count earlier.
func (run *Run) StartClockUntil(deadline time.Time) {
	run.stopAfter(time.Until(deadline), run.Timeout, "")
}

// TimeoutError returns why a run with this limit is stopped. advice ends the error.
func TimeoutError(limit time.Duration, advice string) error {
	return fmt.Errorf("%w after %v%s", ErrTimeout, limit, advice)
}

// stopAfter sets the run's timer to what is left of limit, unless that is 0.
func (run *Run) stopAfter(left, limit time.Duration, advice string) {
	if trigger := run.Trigger; limit > 0 {
		run.timer = bug.AfterFunc(left, func() { trigger.Stop(TimeoutError(limit, advice)) }, trigger.Stop)
	}
}

// Background is a guest that runs beside its trigger, so that the trigger can talk to a client meanwhile.
type Background interface {
	// Serve runs the guest. It calls aboutToBlock before each wait, which lets the next guest have the core. It returns a
	// failure that the trigger has not heard of.
	Serve(aboutToBlock func()) error
	// Done is called when the run has given up its ticket, also after a panic.
	Done()
}

// Go starts the guest on another goroutine as soon as a core is free, and does not wait for that. It may be called once,
// from [Trigger.RunGuest]. job is the run's place in the queue for cores; the trigger holds it to save an allocation.
func (run *Run) Go(job *Job, guest Background) {
	run.hasOwnGoroutine = true
	run.otherParties.Add(1)
	run.runtime.workers.start(job, func() {
		bug.Run(func() { run.noteLateFailure(guest.Serve(job.release)) }, run.Trigger.Stop)
		admission.Process.Leave(run.Ticket)
		run.End()
		guest.Done()
	})
}

// End ends one party's part in the run. The last stops the timeout, and tells the trigger that the run is over.
func (run *Run) End() {
	if run.otherParties.Add(-1) >= 0 {
		return
	}
	if run.timer != nil {
		run.timer.Stop()
	}
	run.Trigger.Stop(nil)
}
