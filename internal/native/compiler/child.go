package compiler

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
)

const (
	// childArgument is the whole command line of a child.
	childArgument = "--internal-compiler"
	// A child talks on a descriptor of its own, so that nothing that the program prints gets in the way.
	channelDescriptor = 3

	exitOtherRelease, exitOverMemory = 70, 71
	memoryCheck                      = 20 * time.Millisecond
)

// Isolate makes later jobs run in child processes, which are copies of this program. In such a child it does those
// jobs, and never returns. release must identify everything that shapes compiled code. A child with another release
// refuses to work.
func Isolate(release string) {
	if len(os.Args) != 2 || os.Args[1] != childArgument {
		children.CompareAndSwap(nil, &pool{release: release})
		return
	}
	offerToTheOOMKiller()
	channel := os.NewFile(channelDescriptor, "parent")
	type task struct {
		request
		input []byte
	}
	tasks := make(chan task)
	go func() {
		runtime.LockOSThread() // The compiler's threads take their priority from this one.
		for t := range tasks {
			answer(channel, t.Job, t.input)
		}
	}()
	// Reading goes on during a job, so the child ends with its parent, however that ends.
	for {
		var t task
		var err error
		if t.input, err = receive(channel, &t.request); err != nil {
			os.Exit(0)
		}
		if t.Release != release {
			quit(exitOtherRelease, "the program's file has been replaced by another release; restart it")
		}
		tasks <- t
	}
}

// answer does one job in the child, and sends the reply.
func answer(channel *os.File, job Job, input []byte) {
	if job.Limits.Background {
		lowerPriority()
	}
	defer watchMemory(job.Limits.Memory)()
	output, err := job.runHere(input)
	r := reply{Done: err == nil}
	if err != nil {
		r.Refusal = err.Error()[:min(len(err.Error()), maxHead/8)]
	}
	_ = send(channel, r, output) // If the parent has gone, the reader sees that too.
}

// watchMemory ends the child if it takes more than limit bytes. Left to the kernel, that could end a whole container.
func watchMemory(limit int64) (stop func()) {
	var stopped atomic.Bool
	go func() {
		for limit > 0 && !stopped.Load() {
			if residentMemory() > limit {
				quit(exitOverMemory, "it took more than "+humanize.IBytes(uint64(limit)))
			}
			time.Sleep(memoryCheck)
		}
	}()
	return func() { stopped.Store(true) }
}

func quit(code int, reason string) {
	fmt.Fprintln(os.Stderr, reason)
	os.Exit(code)
}
