package compiler

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/transient"
)

const (
	// idleTime lets one child do the many small jobs of a component or a folder.
	idleTime = 500 * time.Millisecond
	// A child whose output is over smallOutput is ended at once, to free its memory.
	smallOutput = 1 << 20
)

// A pool has the children that wait for a job. Its callers bound how many there are.
type pool struct {
	release string

	mu   sync.Mutex
	idle []idleProcess
}

type idleProcess struct {
	*process
	background bool // Such a child gets only background jobs, because its priority cannot be raised again.
	expiry     *time.Timer
}

func (p *pool) run(ctx context.Context, job Job, input []byte) ([]byte, error) {
	if job.Limits.Time > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, job.Limits.Time,
			fmt.Errorf("compiling took longer than %v; raise %s", job.Limits.Time, mention.Setting("compile-timeout")))
		defer cancel()
	}
	child, err := p.take(job.Limits.Background)
	if transient.Is(err) {
		return nil, fmt.Errorf("the compiler's process cannot be started: %w", err)
	}
	if err != nil { // As under an emulator, or a seccomp filter that forbids it.
		if children.CompareAndSwap(p, nil) {
			slog.Warn("no child process can be started, so compiles run in this one, where a crash ends it and no limit holds", "cause", err)
		}
		return job.runHere(input)
	}

	cancelKill := bug.AfterDone(ctx, child.kill, nil)
	var r reply
	var output []byte
	if err = send(child.channel, request{job, p.release}, input); err == nil {
		output, err = receive(child.channel, &r)
	}
	if cancelKill() && err == nil && len(output) <= smallOutput {
		p.put(child, job.Limits.Background)
	} else {
		child.end()
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, child.causeOfDeath()
	case !r.Done:
		return nil, &Refusal{r.Refusal}
	}
	return output, nil
}

// take returns an idle child with the right priority, or else starts one.
func (p *pool) take(background bool) (*process, error) {
	child := p.remove(func(idle idleProcess) bool { return idle.background == background && !idle.hasExited() })
	if child != nil {
		return child, nil
	}
	return startProcess()
}

// put keeps a child for idleTime, and ends it if no job has taken it by then.
func (p *pool) put(child *process, background bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, idleProcess{child, background, bug.AfterFunc(idleTime, func() {
		if p.remove(func(idle idleProcess) bool { return idle.process == child }) != nil {
			child.end()
		}
	}, nil)})
}

// remove takes out the latest child that matches, if any does.
func (p *pool) remove(matches func(idleProcess) bool) *process {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, idle := range slices.Backward(p.idle) {
		if matches(idle) {
			idle.expiry.Stop()
			p.idle = slices.Delete(p.idle, i, i+1)
			return idle.process
		}
	}
	return nil
}
