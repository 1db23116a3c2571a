package server

import (
	"strings"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/guest/invoke"
)

// A trigger is one occasion for a module to run. It embeds a [moduleRun], which has its Claims method.
type trigger interface {
	invoke.Trigger
	admission.Client
}

// A moduleRun is what every trigger of a server needs: a module's code, for as long as its guest runs.
type moduleRun struct {
	run    invoke.Run
	ticket admission.Ticket
	module *module
	// spec is the module's when the run began. Its limits hold for the whole run.
	spec *spec
	// version is nil until the code has been found. The trigger must release it once its guest has returned, and
	// [moduleRun.invoke] does so if the guest never starts.
	version    *version
	hasStarted bool
}

// choose names the module that is to run, and so fixes the run's limits.
func (r *moduleRun) choose(m *module) { r.module, r.spec = m, m.wanted() }

// invoke runs the chosen module for a trigger. The caller has set the run's Trigger, ID and Depth, and must end the run
// afterwards.
func (r *moduleRun) invoke(t trigger, live *deployment) invoke.Result {
	// Other modules need some of each supply too, and so do the callers of a chained run.
	r.ticket = admission.Ticket{Client: t, Module: r.spec.Name, Shared: len(live.modules) > 1 || r.run.Depth > 0}
	if r.run.Depth > 0 { // Each depth counts apart, so that its callers cannot use up its share.
		r.ticket.Module += strings.Repeat("/", r.run.Depth)
	}
	r.run.Module, r.run.Log, r.run.Timeout, r.run.Ticket = r.spec.Name, r.spec.log, r.spec.timeout, &r.ticket
	result := r.module.server.runtime.Invoke(&r.run)
	if !r.hasStarted {
		r.version.release()
	}
	return result
}

// awaitLoad waits for a module's code, which is mostly a wait for its compile.
func (r *moduleRun) awaitLoad(loaded <-chan struct{}) error {
	span := r.run.Span.StartStep("compile")
	err := r.run.Trigger.Await(loaded)
	span.End(tracing.FailureOf(err))
	return err
}

// Claims implements [invoke.Trigger]. The first call waits for the module's code. After a wait in the queue, a reload may
// have taken a grant away or brought code that needs more, so a later call looks again.
func (r *moduleRun) Claims() (_ []admission.Claim, err error) {
	if r.version == nil {
		r.version, err = r.module.acquire(r.run.Depth > 0, r.awaitLoad)
	} else if r.version = r.module.refresh(r.version); r.version == nil {
		err = errRemoved
	}
	if err != nil {
		return nil, invoke.Unavailable{Cause: err}
	}
	return r.version.guest.Claims(r.run.Depth), nil
}
