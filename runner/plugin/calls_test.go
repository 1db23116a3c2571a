package plugin_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

func TestAnInstanceKeepsItsStateAndAPluginKeepsNone(t *testing.T) {
	p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 3}})
	kept, fresh := next(get(p.NewInstance(t.Context()))), next(p)
	var callers sync.WaitGroup
	for i := range uint32(50) {
		returns(kept(t.Context()))(t, i+1)
		callers.Go(func() { returns(fresh(t.Context()))(t, 1) })
	}
	callers.Wait()
}

func TestATrapHasItsBacktraceAndEndsOnlyItsInstance(t *testing.T) {
	var log bytes.Buffer
	p := load(t, plugin.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	in, other := get(p.NewInstance(t.Context())), get(p.NewInstance(t.Context()))
	err := bind[action](in, "crash")(t.Context())
	traps(t, in, err, guest+": crash", "unreachable", "fail_on_purpose")
	if trap, _ := errors.AsType[*plugin.Trap](err); !strings.Contains(trap.Backtrace, "fail_on_purpose") || !strings.Contains(log.String(), "on purpose") {
		t.Errorf("the backtrace is %q and the log %q", trap.Backtrace, log.String())
	}
	returns(next(other)(t.Context()))(t, 1)
	traps(t, other, bind[action](other, "call-back")(t.Context()), "notify", "stubbed")
}

// endingOnceUsed is a context that calls cancel once a call has begun to watch it, which a call does when it takes long.
type endingOnceUsed struct {
	context.Context
	cancel func()
}

func (c endingOnceUsed) Done() <-chan struct{} {
	go c.cancel()
	return c.Context.Done()
}

// onceBlocked calls then as soon as the calling goroutine waits for a channel or a condition.
func onceBlocked(t *testing.T, then func()) {
	stacks := make([]byte, 1<<20)
	caller, _, _ := strings.Cut(string(stacks[:runtime.Stack(stacks, false)]), "[") // such as "goroutine 7 "
	blocked := regexp.MustCompile(`(?m)^` + caller + `\[(select|chan receive|sync.Cond.Wait)`)
	go func() {
		for !blocked.Match(stacks[:runtime.Stack(stacks, true)]) {
			select {
			case <-time.After(time.Millisecond):
			case <-t.Context().Done():
				return
			}
		}
		then()
	}()
}

// outlastTimeout returns once a new call has run out of time. The timeouts of all earlier calls have then passed too.
func outlastTimeout(t *testing.T, p *plugin.Plugin) {
	t.Helper()
	is(t, bind[func(ctx, uint32) error](p, "nap")(t.Context(), hour), context.DeadlineExceeded)
}

const hour = uint32(time.Hour / time.Millisecond)

func TestAContextOrTheTimeoutStopsAGuest(t *testing.T) {
	functions := imports{"notify": func(ctx ctx) { <-ctx.Done() }}
	for name, endless := range map[string]func(*plugin.Instance) action{
		"computing":          func(in *plugin.Instance) action { return bind[action](in, "spin") },
		"in a host function": func(in *plugin.Instance) action { return bind[action](in, "call-back") },
		"sleeping": func(in *plugin.Instance) action {
			return func(c ctx) error { return bind[func(ctx, uint32) error](in, "nap")(c, hour) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			// stopping returns the context for a call, and calls stop once that call's guest is where the case's name says.
			stopping := func(c ctx, stop func()) ctx {
				if name == "computing" {
					return endingOnceUsed{c, stop}
				}
				onceBlocked(t, stop)
				return c
			}
			cause := errors.New("the user has left")
			in := instance(t, functions)
			cancelled, cancel := context.WithCancelCause(t.Context())
			err := endless(in)(stopping(cancelled, func() { cancel(cause) }))
			is(t, err, context.Canceled)
			is(t, err, cause)
			traps(t, in, err)

			in = instance(t, functions)
			is(t, endless(in)(stopping(t.Context(), in.Close)), plugin.ErrClosed)

			in = get(load(t, plugin.Config{Imports: functions, Limits: runner.Limits{Timeout: 300 * time.Millisecond}}).NewInstance(t.Context()))
			err = endless(in)(context.Background())
			is(t, err, context.DeadlineExceeded)
			traps(t, in, err, "ran out of time after 300ms")
		})
	}
}

func TestAContextCountsOnlyDuringItsCall(t *testing.T) {
	p := load(t, plugin.Config{Limits: runner.Limits{Timeout: 300 * time.Millisecond}})
	ended, cancel := context.WithCancel(t.Context())
	count := next(get(p.NewInstance(ended)))
	returns(count(ended))(t, 1)
	cancel()
	is(t, second(count(ended)), context.Canceled)
	fails(t, second(count(nil)), "nil")
	outlastTimeout(t, p)
	returns(count(t.Context()))(t, 2)
}

func TestHostFunctionsGetTheContextAndMayFail(t *testing.T) {
	type key struct{}
	broken := errors.New("the database is down")
	functions := imports{
		host + "parse": func(text string, ctx ctx) (uint32, error) {
			if _, hasDeadline := ctx.Deadline(); !hasDeadline || ctx.Value(key{}) != "value" {
				return 0, errors.New("this is not the call's context")
			}
			n, err := strconv.ParseUint(text, 10, 32)
			return uint32(n), err
		},
		host + "lookup": func(key string) (string, error) {
			if key == "panic" {
				var none map[string]int
				none[key]++ //nolint:staticcheck // This is the panic.
			}
			return "", map[string]error{"bad": fmt.Errorf("wrapped: %w", &Problem{Invalid: new("why")}), "broken": broken}[key]
		},
	}
	in, c := instance(t, functions), context.WithValue(t.Context(), key{}, "value")
	parse := bind[func(ctx, string) (uint32, error)](in, "ask-parse")
	returns(parse(c, "12"))(t, 12)
	if failure, ok := errors.AsType[*plugin.Error](second(parse(c, "x"))); !ok || failure.Error() != `strconv.ParseUint: parsing "x": invalid syntax` {
		t.Errorf("got %v", failure)
	}

	ask := bind[func(ctx, string) (string, error)](in, "ask")
	err := second(ask(c, "bad"))
	fails(t, err, `invalid("why")`)
	if problem, ok := errors.AsType[*Problem](err); !ok || *problem.Invalid != "why" {
		t.Errorf("got %v", problem)
	}
	if _, ok := errors.AsType[*os.PathError](err); ok {
		t.Error("the error passes as one of another type")
	}
	type whole struct {
		Ok  *string
		Err *Problem
	}
	returns(bind[func(ctx, string) (whole, error)](in, "ask")(c, "bad"))(t, whole{Err: &Problem{Invalid: new("why")}})

	err = second(ask(c, "broken"))
	is(t, err, broken)
	traps(t, in, err, "does not fit variant")
	in = instance(t, functions)
	traps(t, in, second(bind[func(ctx, string) (string, error)](in, "ask")(c, "panic")), "lookup panicked", "nil map", "calls_test.go")
	in = instance(t, imports{"notify": func() error { return broken }})
	is(t, bind[action](in, "call-back")(c), broken)
}

func TestAsyncHostFunctionsRunSideBySide(t *testing.T) {
	meet := make(chan uint32)
	in := instance(t, imports{host + "slow": func(n uint32) uint32 {
		switch n {
		case 1:
			meet <- 100
		case 2:
			return <-meet
		case 3:
			panic("in a goroutine")
		}
		return n
	}})
	both := bind[func(ctx, uint32, uint32) (uint32, error)](in, "ask-both")
	returns(both(t.Context(), 1, 2))(t, 101)
	traps(t, in, second(both(t.Context(), 0, 3)), "in a goroutine")
	in = instance(t, imports{host + "slow": func(uint32) uint32 { runtime.Goexit(); return 0 }})
	traps(t, in, second(bind[func(ctx, uint32, uint32) (uint32, error)](in, "ask-both")(t.Context(), 0, 0)), "ended its goroutine")
}

func TestMisuseIsAnErrorOrSafe(t *testing.T) {
	var during func(ctx)
	p := load(t, plugin.Config{Imports: imports{"notify": func(ctx ctx) { during(ctx) }}})
	in := get(p.NewInstance(t.Context()))
	callBack, count := bind[action](in, "call-back"), next(in)

	during = func(c ctx) {
		fails(t, second(count(c)), "in the middle of another call")
		fails(t, second(count(t.Context())), "in the middle of another call")
		returns(next(p)(c))(t, 1)
	}
	is(t, callBack(t.Context()), nil)

	var callers sync.WaitGroup
	var succeeded sync.Map
	for range 8 {
		callers.Go(func() {
			for range 200 {
				if n, err := count(t.Context()); err != nil {
					fails(t, err, "in the middle of another call")
				} else if _, twice := succeeded.LoadOrStore(n, true); twice {
					t.Errorf("two calls both got %d", n)
				}
			}
		})
	}
	callers.Wait()

	during = func(ctx) { runtime.Goexit() }
	callers.Go(func() { _ = callBack(t.Context()) })
	callers.Wait()
	is(t, second(count(t.Context())), plugin.ErrClosed)
	for range 50 { // The thread that was left in mid-call would crash one of these.
		fails(t, bind[action](p, "crash")(t.Context()), "fail_on_purpose")
	}

	in = get(p.NewInstance(t.Context()))
	during = func(ctx) {
		in.Close()
		p.Close()
	}
	is(t, bind[action](in, "call-back")(t.Context()), plugin.ErrClosed)
	in.Close()
	p.Close()
	is(t, second(next(in)(t.Context())), plugin.ErrClosed)
	is(t, second(next(p)(t.Context())), plugin.ErrClosed)
	is(t, second(p.NewInstance(t.Context())), plugin.ErrClosed)
}

func TestWASIIsClosedUnlessGranted(t *testing.T) {
	t.Setenv("SECRET", "of the host")
	dir := t.TempDir()
	get(0, os.WriteFile(dir+"/file", []byte("content"), 0o644))
	var log bytes.Buffer
	closed := load(t, plugin.Config{})
	open := load(t, plugin.Config{
		Grants: runner.Grants{Env: map[string]string{"NAME": "value"}, Dirs: []string{dir + "::/data::ro"}}, Logger: slog.New(slog.NewTextHandler(&log, nil)),
	})
	type (
		variable = func(ctx, string) (*string, error)
		read     = func(ctx, string) (string, error)
	)
	returns(bind[variable](closed, "variable")(t.Context(), "SECRET"))(t, nil)
	returns(bind[variable](open, "variable")(t.Context(), "NAME"))(t, new("value"))
	fails(t, second(bind[read](closed, "read-file")(t.Context(), dir+"/file")), "No such file")
	returns(bind[read](open, "read-file")(t.Context(), "/data/file"))(t, "content")

	printText := bind[func(ctx, string) error](get(open.NewInstance(t.Context())), "print")
	for range 3 { // Together they are over one call's limit.
		is(t, printText(t.Context(), strings.Repeat("x", 40<<10)+"\x1b"), nil)
	}
	returns(strings.Count(log.String(), `x\x1b"`), nil)(t, 3)
}

func TestLimitsHoldFromBothSides(t *testing.T) {
	type zeroes = func(ctx, uint32) ([]byte, error)
	bounded := bind[zeroes](load(t, plugin.Config{Limits: runner.Limits{MaxBody: 1 << 20}}), "zeroes")
	returns(bounded(t.Context(), 1<<20))(t, make([]byte, 1<<20))
	fails(t, second(bounded(t.Context(), 1<<20+1)), "more than 1 MiB")

	bounded = bind[zeroes](load(t, plugin.Config{Limits: runner.Limits{MaxMemory: 8 << 20}}), "zeroes")
	returns(bounded(t.Context(), 6<<20))(t, make([]byte, 6<<20))
	fails(t, second(bounded(t.Context(), 8<<20)), "memory limit of 8.0 MiB")

	p := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 2}})
	first := get(p.NewInstance(t.Context()))
	defer get(p.NewInstance(t.Context())).Close() // One that is dropped would give back its slot.
	brief, cancel := context.WithCancel(t.Context())
	err := second(p.NewInstance(endingOnceUsed{brief, cancel}))
	is(t, err, context.Canceled)
	fails(t, err, "MaxConcurrent")
	onceBlocked(t, first.Close)
	defer get(p.NewInstance(t.Context())).Close()
	count := next(p)
	onceBlocked(t, p.Close)
	is(t, second(count(t.Context())), plugin.ErrClosed)
}

func TestAStartFunctionIsACallLikeAnyOther(t *testing.T) {
	p := get(plugin.Load(t.Context(), loader, writeText(t, `(component
		(core module $M (func $start (loop (br 0))) (start $start)) (core instance (instantiate $M)))`), plugin.Config{}))
	defer p.Close()
	brief, cancel := context.WithCancel(t.Context())
	err := second(p.NewInstance(endingOnceUsed{brief, cancel}))
	is(t, err, context.Canceled)
	fails(t, err, "guest.wat: starting")
}
