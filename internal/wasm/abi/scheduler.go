package abi

import (
	"errors"
	"fmt"
	"slices"
)

const (
	maxJobs = 16_384
	// stepsPerTick is after how many steps and tries of a job the event loop calls Tick. While only jobs run, wasmtime's
	// epochs cannot stop the guest.
	stepsPerTick = 256
)

var (
	errDeadlock    = errors.New("deadlock detected: event loop cannot make further progress")
	errCannotBlock = errors.New("cannot block a synchronous task before returning")
	errTooManyJobs = fmt.Errorf("the guest has more than %d calls, streams and futures open with the host", maxJobs)
)

// Progress is the outcome of one try of a job.
type Progress uint8

// They are ordered from least progress to most.
const (
	// Stuck says that only a guest or another job can change anything.
	Stuck Progress = iota
	// Waiting says that the job waits for something outside, such as a socket, which will end [Environment.Wait].
	Waiting
	// Moved says that something has happened, and that there is more to do.
	Moved
	Done
)

// A Job is work that the host does for a guest beside its tasks. It never blocks,
// and is tried again and again until it is [Done].
type Job func() Progress

type job struct{ try Job } // try is nil once it is done

func (j *job) run() Progress {
	if j == nil || j.try == nil {
		return Stuck
	}
	progress := j.try()
	if progress == Done {
		j.try = nil
	}
	return progress
}

func (j *job) isDone() bool { return j.try == nil }

// A scheduler is a store's event loop.
type scheduler struct {
	tasks   int     // counts those that have not ended
	waiting []*task // in the order in which they began to wait
	jobs    []*job
	steps   int
}

// Spawn starts a job. It is also tried whenever a guest uses the other end of one of channels.
func (s *ComponentStore) Spawn(try Job, channels ...*Channel) {
	j := s.spawn(try)
	for _, c := range channels {
		c.job = j
	}
}

func (s *ComponentStore) spawn(try Job) *job {
	if len(s.jobs) >= maxJobs {
		s.jobs = slices.DeleteFunc(slices.Clone(s.jobs), (*job).isDone)
	}
	if len(s.jobs) >= maxJobs {
		panic(errTooManyJobs)
	}
	s.jobs = append(s.jobs, &job{try})
	s.reportSize(0)
	return s.jobs[len(s.jobs)-1]
}

// runJobs tries every job once, and returns the most progress that any made.
func (s *ComponentStore) runJobs() (most Progress) {
	before := len(s.jobs)
	for _, j := range s.jobs {
		s.countStep()
		most = max(most, j.run())
	}
	if len(s.jobs) != before {
		most = Moved // The new ones have yet to be tried.
	}
	s.jobs = slices.DeleteFunc(s.jobs, (*job).isDone)
	s.reportSize(0) // A job may have copied a value from a stream, or ended.
	return most
}

func (s *ComponentStore) countStep() {
	if s.steps++; s.steps%stepsPerTick == 0 {
		s.host.Tick()
	}
}

// step is one pass of the event loop. It tries the jobs, and returns if enough then reports true. Otherwise it resumes
// one task, or waits for the host. It reports whether anything can have changed.
func (s *ComponentStore) step(enough func() bool) (moved bool) {
	s.countStep()
	progress := s.runJobs()
	if enough() {
		return true
	}
	if at := slices.IndexFunc(s.waiting, (*task).isReady); at >= 0 {
		s.resume(s.waiting[at], nil)
		return true
	}
	if progress == Waiting {
		s.host.Wait()
	}
	return progress != Stuck
}

func (s *ComponentStore) runUntil(done func() bool) {
	for !done() {
		if !s.step(done) {
			panic(errDeadlock)
		}
	}
}

func (t *task) startWaiting(cancellable bool) {
	t.isWaiting, t.cancellable = true, cancellable
	t.store.waiting = append(t.store.waiting, t)
}

func (t *task) isReady() bool {
	switch {
	case t.stack == nil && t.instance.exclusive != nil:
		return false
	case t.cancellable && t.state == taskPendingCancel:
		return true
	case t.stack != nil:
		return t.until()
	case !t.hasEntered:
		return t.instance.backpressure == 0
	}
	return t.set == nil || t.set.hasEvent()
}

func (s *ComponentStore) resume(t *task, from *instance) {
	s.waiting = slices.DeleteFunc(s.waiting, func(other *task) bool { return other == t })
	t.isWaiting = false
	t.instance.enterFrom(from)
	if t.stack != nil {
		s.switchTo(t.stack)
	} else {
		s.runTask(t)
	}
	t.instance.leaveTo(from)
}

// block makes the instance's running task wait in mid-call until a condition holds. It reports whether the task was
// cancelled instead.
func (s *ComponentStore) block(in *instance, until func() bool, cancellable bool) (cancelled bool) {
	t := in.running.task
	switch {
	case t == nil:
		panic(errCannotBlock)
	case t.deliverPendingCancel(cancellable):
		return true
	case s.plan.Stores == nil:
		// No other task can run, since this one has the only instance with code.
		s.runJobs()
		s.runUntil(until)
		return false
	}
	t.stack, t.until = s.current, until
	t.startWaiting(cancellable)
	s.yieldStack()
	t.stack = nil
	return t.deliverPendingCancel(cancellable)
}
