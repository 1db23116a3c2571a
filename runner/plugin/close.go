package plugin

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/runner/runner/internal/base/bug"
)

// closersGrace is how long a Close waits for the program's closers. Most are done long before, which programs have come to
// rely on. One that needs a lock that Close's caller holds is not, and must not hold that caller up for good.
const closersGrace = 50 * time.Millisecond

// Close stops the plugin's instances, and frees its code and its stores once they have ended. It does
// not wait for a call that is under way, so a host function may call it too. Closers run as for [Instance.Close].
func (p *Plugin) Close() {
	instances := p.refuseInstances()
	// All must have ended before any is freed, or one that waits for a slot could get that one's and run.
	for _, in := range instances {
		in.cancel(errPluginClosed)
	}
	var closed []<-chan struct{}
	for _, in := range instances {
		closed = append(closed, in.freeIfEnded())
	}
	p.allowForClosers(closed...)
}

// Shutdown closes the plugin without failing a call. New calls get [ErrClosed]. Those in flight finish, with their streams, and
// so do those that wait for an instance. Each [Instance] ends as soon as it is idle.
//
// It returns nil once all has been freed and every closer has returned. If ctx ends first, it calls [Plugin.Close] and returns
// the context's error. A host function must not call it, since it would wait for its own call.
func (p *Plugin) Shutdown(ctx context.Context) error {
	if ctx == nil {
		return errNilContext
	}
	instances := slices.DeleteFunc(p.refuseInstances(), func(in *instance) bool { return in.forOneCall }) // Those end by themselves.
	for _, in := range instances {
		in.isRetiring.Store(true)
	}
	for _, in := range instances {
		in.freeIfEnded()
	}
	select {
	case <-p.finished:
	case <-ctx.Done():
		if !isDone(p.finished) {
			p.Close()
			return ctx.Err()
		}
	}
	return nil
}

func isDone(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// refuseInstances lets no more be made, and returns those that there are.
func (p *Plugin) refuseInstances() []*instance {
	p.mu.Lock()
	wasOpen, instances := !p.closed, slices.Collect(maps.Keys(p.instances))
	p.closed = true
	p.mu.Unlock()
	if wasOpen && len(instances) == 0 {
		p.free()
	}
	return instances
}

// forget is called for an instance that has been freed. It starts that one's closers, and returns a channel that is closed when
// they have returned. It returns nil if there are none.
func (p *Plugin) forget(in *instance, closers []func()) (closed chan struct{}) {
	if closers != nil {
		closed = make(chan struct{})
		p.unfinished.Add(1)
		bug.Go(func() {
			defer p.finishOne()
			defer close(closed)
			for _, closeOne := range closers {
				closeOne()
			}
		}, nil)
	}
	p.mu.Lock()
	delete(p.instances, in)
	wasLast := p.closed && len(p.instances) == 0
	p.mu.Unlock()
	if wasLast {
		p.free()
	}
	return closed
}

// allowForClosers waits for at most closersGrace. It does not wait at all while earlier closers are overdue, so that closing a
// whole pool under its lock does not take that long for each instance.
func (p *Plugin) allowForClosers(all ...<-chan struct{}) {
	all = slices.DeleteFunc(all, func(closed <-chan struct{}) bool { return closed == nil })
	if overdue := p.overdue.Load(); len(all) == 0 || overdue != nil && !isDone(*overdue) {
		return
	}
	expired := time.After(closersGrace)
	for _, closed := range all {
		select {
		case <-closed:
		case <-expired:
			p.overdue.Store(&closed)
			return
		}
	}
}

func (p *Plugin) free() {
	if p.guest != nil {
		p.guest.Close()
	}
	p.runtime.Close()
	p.backends.Close()
	if p.module != nil {
		p.module.Close()
	}
	p.finishOne()
}

func (p *Plugin) finishOne() {
	if p.unfinished.Add(-1) == 0 {
		close(p.finished)
	}
}
