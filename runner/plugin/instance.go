package plugin

import (
	"context"
	"runtime"
)

// An Instance is a running guest, which keeps its state from call to call.
//
// It takes one call at a time: a second, from another goroutine or from one of its own host
// functions, fails with [ErrBusy]. A [Trap] ends it, and so does the end of a call's context during that call.
//
// One that is dropped without Close is freed when the garbage collector finds it, and a warning is logged. Its bound functions,
// resources, memory and open streams keep it alive.
type Instance struct {
	// The plugin knows only running, so that it does not keep the Instance alive itself.
	running *instance
}

func newHandle(in *instance) *Instance {
	handle := &Instance{in}
	runtime.AddCleanup(handle, (*instance).abandon, in)
	return handle
}

// Bind is [Plugin.Bind] for calls to this instance.
func (in *Instance) Bind(name string, fn any) error {
	e, err := in.running.plugin.export(name, fn)
	if err == nil {
		e.assign(fn, func(ctx context.Context) (*call, error) { return newCall(ctx, in.running, in), nil })
	}
	return err
}

// Err returns nil while the instance can be called, and [ErrBusy] during a call. Once it has ended, the error wraps [ErrClosed]
// and says why. A pool should take back only an instance for which it is nil.
func (in *Instance) Err() error {
	if err := in.running.whyNotCallable(); err != nil {
		return err
	}
	if in.running.busy.Load() {
		return ErrBusy
	}
	return nil
}

// Close ends the instance and its resources, without running any more of the guest. A call that
// is under way fails, and Close does not wait for it. Closing again does nothing.
//
// The closers of the program's resources run on another goroutine. Close gives them 50 ms, and then returns without them.
func (in *Instance) Close() { in.running.plugin.allowForClosers(in.running.end(errInstanceClosed)) }
