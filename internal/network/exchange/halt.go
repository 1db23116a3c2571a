package exchange

import (
	"slices"
	"strings"
	"time"
)

// A Halt says where a guest was when it was stopped.
type Halt struct {
	// Awaited is what it was waiting for. It is empty if the guest was computing.
	Awaited string
	// Trap is how it ended, and may have a backtrace.
	Trap error
}

// expectations are what a guest has found not to be ready since its last wait, and so what its next wait is for.
type expectations struct {
	subjects [4]string
	count    int
}

func (e *expectations) String() string { return strings.Join(e.subjects[:e.count], " or ") }

// Expect notes something that the guest has asked for and that is not ready. subject completes "it is waiting for", and
// must hold nothing of the guest's own text.
func (w *Waiter) Expect(subject string) {
	if e := &w.expected; e.count < len(e.subjects) && !slices.Contains(e.subjects[:e.count], subject) {
		e.subjects[e.count] = subject
		e.count++
	}
}

// AwaitHalt returns where the guest of a stopped exchange was, once it has ended. It returns nil for a guest that had ended
// before, and after patience, since one that is in a system call cannot be interrupted. It is for the handler's goroutine, or
// for the guest's after End.
func (x *Exchange) AwaitHalt(patience time.Duration) *Halt {
	deadline := time.After(patience)
	for {
		if state := x.state(); state.hasEnded {
			return state.halt
		}
		select {
		case <-x.changed:
		case <-deadline:
			return nil
		}
	}
}

// noteEnd records that the guest has ended, and where it was if it has been stopped.
func (x *Exchange) noteEnd(trap error) {
	x.progressLock.Lock()
	defer x.progressLock.Unlock()
	x.progress.hasEnded, x.progress.bodyReleased = true, true
	if x.ctx.Err() != nil {
		x.progress.halt = &Halt{Awaited: x.interruptedWait, Trap: trap}
		x.changed.send()
	}
}
