package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/runner/plugin"
)

// A reloadable passes each call to the latest version of a plugin.
type reloadable struct{ latest atomic.Pointer[call] }

func (r *reloadable) call(ctx context.Context) (string, error) {
	for {
		version := r.latest.Load()
		result, err := (*version)(ctx)
		// A version that has been shut down since it was looked up refuses the call before its guest runs, so that can be sent again.
		if _, hasRun := errors.AsType[*plugin.Trap](err); hasRun || !errors.Is(err, plugin.ErrClosed) || version == r.latest.Load() {
			return result, err
		}
	}
}

// reloadUnderLoad replaces a plugin again and again while it is being called, and returns the last version.
func reloadUnderLoad(ctx context.Context, p *plugin.Plugin, load func() *plugin.Plugin, words []string) *plugin.Plugin {
	const reloads, callers = 20, 8
	var current reloadable
	current.latest.Store(new(must(bindByName(p, words))))

	var calls, failures atomic.Int64
	var firstFailure atomic.Pointer[error]
	var isDone atomic.Bool
	var running sync.WaitGroup
	for range callers {
		running.Go(func() {
			for !isDone.Load() {
				if _, err := current.call(ctx); err != nil {
					failures.Add(1)
					firstFailure.CompareAndSwap(nil, &err)
				}
				calls.Add(1)
			}
		})
	}
	for range reloads {
		time.Sleep(20 * time.Millisecond)
		next := load() // A real program would have other bytes by now.
		current.latest.Store(new(must(bindByName(next, words))))
		must(0, p.Shutdown(ctx))
		p = next
	}
	isDone.Store(true)
	running.Wait()
	fmt.Printf("%d calls through %d reloads, %d failed\n", calls.Load(), reloads, failures.Load())
	if err := firstFailure.Load(); err != nil {
		log.Fatal(*err)
	}
	return p
}
