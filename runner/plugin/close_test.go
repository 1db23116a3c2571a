package plugin_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

type closer func()

func (c *closer) Close() error {
	(*c)()
	return nil
}

// holding returns an instance that holds a resource with this closer.
func holding(t *testing.T, p *plugin.Plugin, onClose closer) *plugin.Instance {
	in := get(p.NewInstance(t.Context()))
	get(0, bind[func(ctx, *closer) error](in, "keep")(t.Context(), &onClose))
	return in
}

// A recorder is a log's handler that keeps what each record's context has under its key.
type recorder struct {
	slog.Handler
	records chan string
}

func (r recorder) Enabled(ctx, slog.Level) bool       { return true }
func (r recorder) WithAttrs([]slog.Attr) slog.Handler { return r }

func (r recorder) Handle(c ctx, record slog.Record) error {
	value, _ := c.Value(recorder{}).(string)
	r.records <- strings.TrimSpace(record.Message + " " + value)
	return nil
}

func newRecorder() (*slog.Logger, chan string) {
	records := make(chan string, 100)
	return slog.New(recorder{records: records}), records
}

func TestCloseDoesNotWaitForACloserThatNeedsTheCallersLock(t *testing.T) {
	for _, closesPlugin := range []bool{false, true} {
		p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 1}})
		var pool sync.Mutex
		hasClosed := false
		in := holding(t, p, func() {
			pool.Lock()
			defer pool.Unlock()
			hasClosed = true
		})
		if pool.Lock(); closesPlugin {
			p.Close()
		} else {
			in.Close()
			returns(next(p)(t.Context()))(t, 1)
		}
		onceBlocked(t, pool.Unlock)
		is(t, p.Shutdown(t.Context()), nil)
		returns(hasClosed, nil)(t, true)
	}
}

func TestACloserThatEndsItsGoroutineLeaksNothing(t *testing.T) {
	log, records := newRecorder()
	p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 1}, Logger: log})
	in := holding(t, p, runtime.Goexit)
	is(t, bind[func(ctx, *closer) error](in, "keep")(t.Context(), new(closer(runtime.Goexit))), nil) // The guest drops the first.
	in.Close()
	returns(next(p)(t.Context()))(t, 1)
	is(t, p.Shutdown(t.Context()), nil)
	returns([]string{<-records, <-records}, nil)(t, []string{"closing what a guest held has failed", "closing what a guest held has failed"})
}

func TestShutdownLetsCallsAndStreamsFinish(t *testing.T) {
	entered, proceed := make(chan bool), make(chan bool)
	p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 3}, Imports: imports{"notify": func() {
		entered <- true
		<-proceed
	}}})
	busy, streaming := get(p.NewInstance(t.Context())), get(p.NewInstance(t.Context()))
	input, feed := io.Pipe()
	output := get(bind[func(ctx, io.Reader) (io.Reader, error)](streaming, "upper")(t.Context(), input))
	var calls sync.WaitGroup
	for _, to := range []binder{busy, p} {
		calls.Go(func() { is(t, bind[action](to, "call-back")(t.Context()), nil) })
		<-entered
	}
	is(t, busy.Err(), plugin.ErrBusy)
	is(t, streaming.Err(), nil)
	count := next(p)
	calls.Go(func() {
		onceBlocked(t, func() { entered <- true })
		returns(count(t.Context()))(t, 1) // It waits for a slot.
	})
	<-entered

	shutdown := make(chan error, 1)
	go func() { shutdown <- p.Shutdown(t.Context()) }()
	for !errors.Is(streaming.Err(), plugin.ErrClosed) {
		time.Sleep(time.Millisecond)
	}
	is(t, second(count(t.Context())), plugin.ErrClosed)
	is(t, second(next(streaming)(t.Context())), plugin.ErrClosed)
	is(t, second(p.NewInstance(t.Context())), plugin.ErrClosed)
	close(proceed)
	calls.Wait()
	returns(len(shutdown), nil)(t, 0)
	get(io.WriteString(feed, "late"))
	get(0, feed.Close())
	returns(io.ReadAll(output))(t, []byte("LATE"))
	is(t, <-shutdown, nil)
	is(t, busy.Err(), plugin.ErrClosed)
	is(t, p.Shutdown(t.Context()), nil)
}

func TestShutdownClosesWhatOutlastsItsContext(t *testing.T) {
	brief, cancel := context.WithCancel(t.Context())
	entered := make(chan bool)
	p := load(t, plugin.Config{Imports: imports{"notify": func(c ctx) {
		entered <- true
		<-c.Done()
	}}})
	idle := get(p.NewInstance(t.Context()))
	failure := make(chan error)
	go func() { failure <- bind[action](p, "call-back")(t.Context()) }()
	<-entered
	fails(t, p.Shutdown(nil), "nil") //nolint:staticcheck // This is the misuse.
	is(t, idle.Err(), nil)
	onceBlocked(t, cancel)
	is(t, p.Shutdown(brief), context.Canceled)
	is(t, <-failure, plugin.ErrClosed)
	is(t, idle.Err(), plugin.ErrClosed)
}

func TestNoCallThatHasBegunFailsInAShutdown(t *testing.T) {
	for range 30 {
		var begun, succeeded atomic.Int32
		p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 4}, Imports: imports{"notify": func() { begun.Add(1) }}})
		var callers sync.WaitGroup
		for _, to := range []binder{p, p, p, get(p.NewInstance(t.Context())), get(p.NewInstance(t.Context()))} {
			call := bind[action](to, "call-back")
			callers.Go(func() {
				err := call(t.Context())
				for ; err == nil; err = call(t.Context()) {
					succeeded.Add(1)
				}
				is(t, err, plugin.ErrClosed)
			})
		}
		for begun.Load() < 20 {
			runtime.Gosched()
		}
		is(t, p.Shutdown(t.Context()), nil)
		callers.Wait()
		returns(succeeded.Load(), nil)(t, begun.Load())
	}
}

func TestADroppedInstanceIsFreedWithOneWarning(t *testing.T) {
	log, records := newRecorder()
	p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 5}, Logger: log})
	// Only a function, a resource and a stream are left of these three.
	count := next(get(p.NewInstance(t.Context())))
	counter := get(bind[func(ctx, uint32) (resource, error)](get(p.NewInstance(t.Context())), "[constructor]counter")(t.Context(), 0))
	input, feed := io.Pipe()
	output := get(bind[func(ctx, io.Reader) (io.Reader, error)](get(p.NewInstance(t.Context())), "upper")(t.Context(), input))

	var closed atomic.Int32
	for round := range int32(2) {
		holding(t, p, func() { closed.Add(1) })
		holding(t, p, func() { closed.Add(1) })
		for closed.Load() < 2*(round+1) {
			runtime.GC()
			time.Sleep(time.Millisecond)
		}
	}
	returns(count(t.Context()))(t, 1)
	returns(bind[func(ctx) (uint32, error)](p, "live-counters")(t.Context()))(t, 0)
	get(io.WriteString(feed, "kept"))
	get(0, feed.Close())
	returns(io.ReadAll(output))(t, []byte("KEPT"))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	is(t, counter.Close(ended), context.Canceled) // It would do nothing if its instance had ended.
	fails(t, errors.New(<-records), "dropped without Close")
	returns(len(records), nil)(t, 0)
}
