package invoke

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
)

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

var (
	engine = sync.OnceValue(func() *aot.Engine { return wasitest.Must(aot.NewEngine(aot.Config{Instances: -1, QuickCompile: true})) })
	// trapping is the code whose claims the runs have, and the source of a real trap.
	trapping = sync.OnceValue(func() *artifact.Loaded {
		return load([]byte(`(module (memory (export "memory") 1) (func $culprit (export "_start") unreachable))`))
	})
	discard    = slog.New(slog.DiscardHandler)
	errFailure = errors.New("it went wrong")
)

func load(wasm []byte) *artifact.Loaded {
	return artifact.Of(wasitest.Must(engine().DeserializeModule(wasitest.Must(engine().PrecompileModule(wasm)))))
}

func realTrap() error {
	command := guest.Command{Terms: guest.Terms{MaxMemory: -1}, Grants: &wasi.Grants{}, Log: discard}
	_, err := command.Run(context.Background(), trapping())
	return err
}

// A stage is a runtime in a bubble, with all that it has reported.
type stage struct {
	*Runtime
	guest *guest.Guest
	log   wasitest.Log

	mu      sync.Mutex
	results []Result
	traps   []string
}

// onStage must not be called by parallel tests. All runtimes share the process's gate, and its watch for slow clients
// runs in one bubble.
func onStage(t *testing.T, options Options, test func(*testing.T, *stage)) {
	s := &stage{}
	options.Log = s.log.Logger()
	options.OnResult = func(result Result) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.results = append(s.results, result)
	}
	options.OnTrap = func(module string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.traps = append(s.traps, module)
	}
	code := trapping()
	synctest.Test(t, func(t *testing.T) {
		defer time.Sleep(time.Second) // That watch ends once it finds the queue empty.
		s.Runtime = NewRuntime(options)
		defer s.Close()
		s.guest = wasitest.Must(guest.New(code, guest.Options{Terms: guest.Terms{MaxMemory: -1}, Capacity: s.Capacity, Log: discard}))
		defer s.guest.Close()
		test(t, s)
	})
}

// A trigger runs a Go function in the place of a guest. By default that waits for finish, or until it is stopped.
type trigger struct {
	Run
	ctx    context.Context
	stop   context.CancelCauseFunc
	claims func() ([]admission.Claim, error)
	guest  func() (int, error)
	finish chan struct{}
	hasRun bool
	result chan Result
}

func (q *trigger) Context() context.Context           { return q.ctx }
func (q *trigger) Stop(cause error)                   { q.stop(cause) }
func (q *trigger) Claims() ([]admission.Claim, error) { return q.claims() }
func (*trigger) Lag() time.Duration                   { return 0 }
func (*trigger) BodyIsAtHand() bool                   { return true }

func (q *trigger) RunGuest() (int, error) {
	q.hasRun = true
	return q.guest()
}

func (q *trigger) Await(done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-q.ctx.Done():
		return context.Cause(q.ctx)
	}
}

// start invokes a run, and returns when that has ended or is waiting.
func (s *stage) start(changes ...func(*trigger)) *trigger {
	q := &trigger{finish: make(chan struct{}), result: make(chan Result, 1)}
	q.ctx, q.stop = context.WithCancelCause(context.Background())
	q.Run = Run{Trigger: q, Module: "m", ID: "r1", Log: s.log.Logger(), Ticket: &admission.Ticket{Client: q, Module: "m"}}
	q.claims = func() ([]admission.Claim, error) { return s.guest.Claims(q.Depth), nil }
	q.guest = func() (int, error) { return 0, q.Await(q.finish) }
	for _, change := range changes {
		change(q)
	}
	go func() {
		result := s.Invoke(&q.Run)
		q.End()
		q.result <- result
	}()
	synctest.Wait()
	return q
}

func returning(status int, err error) func(*trigger) {
	return func(q *trigger) { q.guest = func() (int, error) { return status, err } }
}

func within(timeout time.Duration) func(*trigger) { return func(q *trigger) { q.Timeout = timeout } }
func chained(q *trigger)                          { q.Depth = 1 }

// A background is a guest that works on after its trigger has answered.
type background struct {
	serve func(aboutToBlock func()) error
	done  chan struct{}
}

func (b background) Serve(aboutToBlock func()) error { return b.serve(aboutToBlock) }
func (b background) Done()                           { close(b.done) }

func afterAnswering(done chan struct{}, serve func(*trigger) error) func(*trigger) {
	return func(q *trigger) {
		q.guest = func() (int, error) {
			q.Go(&Job{}, background{func(func()) error { return serve(q) }, done})
			return http.StatusAccepted, nil
		}
	}
}

func (q *trigger) expect(t *testing.T, status int, after time.Duration) Result {
	t.Helper()
	got := <-q.result
	if got.Status != status || got.Duration != after {
		t.Errorf("got %d after %v, with %v; want %d after %v", got.Status, got.Duration, got.Err, status, after)
	}
	return got
}

var oneAtATime = Options{MaxConcurrent: 1, QueueLength: 1, QueueTimeout: 2 * time.Second}

func TestStatusOf(t *testing.T) {
	for err, want := range map[error]int{
		exchange.ErrClientLeft: 499, ErrTimeout: 504, admission.ErrEvicted: 408, exchange.ErrBodyTooLarge: 413,
		Unavailable{errFailure}: 503, &admission.Refusal{Lacking: "threads"}: 503, ErrShuttingDown: 503, errFailure: 500,
	} {
		if got := StatusOf(fmt.Errorf("wrapped: %w", err)); got != want {
			t.Errorf("%v: got %d, want %d", err, got, want)
		}
	}
}

func TestWhatIsReportedAndLoggedOfARun(t *testing.T) {
	trap := realTrap()
	for name, c := range map[string]struct {
		status         int
		err, stoppedBy error
		want           Result
		logged         int
	}{
		"no status":               {want: Result{Status: 200}},
		"its own 500":             {status: 500, want: Result{Status: 500}},
		"a failure":               {err: errFailure, want: Result{Status: 500, Err: errFailure}, logged: 1},
		"a trap":                  {err: trap, want: Result{Status: 500, Err: trap, Trapped: true}, logged: 1},
		"a trap once stopped":     {err: trap, stoppedBy: ErrTimeout, want: Result{Status: 504, Err: ErrTimeout}, logged: 1},
		"a client that left":      {err: exchange.ErrClientLeft, want: Result{Status: 499, Err: exchange.ErrClientLeft}},
		"one that left an answer": {status: 201, err: exchange.ErrClientLeft, want: Result{Status: 201, Err: exchange.ErrClientLeft}},
	} {
		onStage(t, oneAtATime, func(t *testing.T, s *stage) {
			q := s.start(returning(c.status, c.err), func(q *trigger) {
				if c.stoppedBy != nil {
					q.Stop(c.stoppedBy)
				}
			})
			got, want := <-q.result, c.want
			if want.Trapped != strings.Contains(got.Backtrace, "culprit") || want.Trapped != slices.Equal(s.traps, []string{"m"}) {
				t.Errorf("%s: OnTrap heard of %q, and the backtrace is %q", name, s.traps, got.Backtrace)
			}
			want.Module, want.Backtrace = "m", got.Backtrace
			if got != want || !slices.Equal(s.results, []Result{want}) || s.log.Count(`"request failed" request=r1`) != c.logged {
				t.Errorf("%s: got %+v; OnResult heard %+v; the log has %q", name, got, s.results, &s.log)
			}
		})
	}
}

func TestTheTimeoutStopsAGuest(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		if got := s.start(within(time.Minute)).expect(t, 504, time.Minute); got.Err.Error() != "the guest ran out of time after 1m0s" {
			t.Errorf("got %v", got.Err)
		}
		late := s.start(within(time.Minute), func(q *trigger) {
			q.StartsClockLate, q.guest = true, func() (int, error) {
				time.Sleep(time.Hour)
				q.StartClock()
				return 0, q.Await(nil)
			}
		})
		late.expect(t, 504, time.Hour+time.Minute)
	})
}

func TestARunWaitsForRoomUnlessTheQueueIsFull(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		first, second, third := s.start(), s.start(returning(201, nil)), s.start()
		refusal, _ := errors.AsType[*admission.Refusal](third.expect(t, 503, 0).Err)
		if refusal == nil || !refusal.QueueFull || third.hasRun {
			t.Errorf("got %+v", refusal)
		}
		s.start(returning(202, nil), func(q *trigger) { q.Ticket = nil }).expect(t, 202, 0)
		time.Sleep(time.Second)
		close(first.finish)
		first.expect(t, 200, time.Second)
		second.expect(t, 201, time.Second)
	})
}

func TestAWaitThatLastsTooLongIsARefusal(t *testing.T) {
	for timeout, wait := range map[time.Duration]time.Duration{time.Minute: 2 * time.Second, time.Second: time.Second} {
		onStage(t, oneAtATime, func(t *testing.T, s *stage) {
			s.start()
			q := s.start(within(timeout))
			if got := q.expect(t, 503, wait); !got.Refused || q.hasRun || s.log.Count(`lacking="concurrency slots"`) != 1 {
				t.Errorf("got %+v, and the log has %q", got, &s.log)
			}
			s.start().expect(t, 503, 2*time.Second) // The place in the queue is free again.
		})
	}
}

func TestARunClaimsAgainAfterAWait(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		reloaded := []admission.Claim{{Supply: admission.NewSupply("other slots", 1), Amount: 1}}
		claims, failure := s.guest.Claims(0), error(nil)
		current := func(q *trigger) { q.claims = func() ([]admission.Claim, error) { return claims, failure } }
		first, second := s.start(), s.start(current)
		claims = reloaded
		close(first.finish)
		synctest.Wait()
		if !second.hasRun || !slices.Equal(second.Ticket.Claims, reloaded) {
			t.Errorf("it runs with %v", second.Ticket.Claims)
		}
		s.start(returning(201, nil)).expect(t, 201, 0) // It has given back its earlier claims.

		third := s.start(current)
		failure = Unavailable{errFailure}
		close(second.finish)
		if got := third.expect(t, 503, 0); !errors.Is(got.Err, errFailure) || got.Refused || third.hasRun {
			t.Errorf("without code: got %+v", got)
		}
	})
}

func TestAChainedRunHasItsOwnSlotsAndOnlyItsTimeoutEndsItsWait(t *testing.T) {
	onStage(t, Options{MaxConcurrent: 1, Chaining: true, QueueTimeout: time.Second}, func(t *testing.T, s *stage) {
		s.start()
		callee, waiting, impatient := s.start(chained), s.start(chained, returning(201, nil)), s.start(chained, within(time.Minute))
		impatient.expect(t, 504, time.Minute)
		close(callee.finish)
		callee.expect(t, 200, time.Minute)
		waiting.expect(t, 201, time.Minute)
	})
}

func TestATriggerCanKeepItsTicket(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		keeper := s.start(returning(200, nil), func(q *trigger) { q.KeepsTicket = true })
		next := s.start(returning(201, nil))
		time.Sleep(time.Second)
		admission.Process.Leave(keeper.Ticket)
		next.expect(t, 201, time.Second)
	})
}

func TestDrainRefusesNewRunsAndLetsAChainFinish(t *testing.T) {
	onStage(t, Options{MaxConcurrent: 2, Chaining: true}, func(t *testing.T, s *stage) {
		running := s.start()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := s.Drain(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with a guest running: got %v", err)
		}
		if got := s.start().expect(t, 503, 0); !errors.Is(got.Err, ErrShuttingDown) {
			t.Errorf("got %v", got.Err)
		}
		s.start(chained, returning(201, nil)).expect(t, 201, 0)
		close(running.finish)
		if err := s.Drain(t.Context()); err != nil {
			t.Error(err)
		}
		running.expect(t, 200, time.Second)
	})
}

func TestCloseStopsEveryRun(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		running, queued := s.start(), s.start()
		s.Close()
		synctest.Wait()
		for _, q := range []*trigger{running, queued, s.start(chained)} {
			if got := q.expect(t, 503, 0); !errors.Is(got.Err, ErrShuttingDown) || q.hasRun != (q == running) {
				t.Errorf("got %v; it has run: %v", got.Err, q.hasRun)
			}
		}
	})
}

func TestABackgroundGuestKeepsItsTicketAndItsTimeout(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		done := make(chan struct{})
		s.start(within(time.Second), afterAnswering(done, func(q *trigger) error { return q.Await(nil) })).expect(t, 202, 0)
		s.start(returning(201, nil)).expect(t, 201, time.Second)
		if <-done; s.log.Count("the guest ran out of time") != 1 {
			t.Errorf("the log has %q", &s.log)
		}
	})
}

func TestWhichLateFailuresAreLoggedAndCounted(t *testing.T) {
	trap := realTrap()
	for name, c := range map[string]struct {
		err                 error
		isStopped, hasNoLog bool
		logged, traps       int
	}{
		"none":                 {},
		"a failure":            {err: errFailure, logged: 1},
		"a trap":               {err: trap, logged: 1, traps: 1},
		"a trap once stopped":  {err: trap, isStopped: true},
		"a trap without a log": {err: trap, hasNoLog: true, traps: 1},
	} {
		onStage(t, oneAtATime, func(t *testing.T, s *stage) {
			done := make(chan struct{})
			q := s.start(afterAnswering(done, func(q *trigger) error {
				<-q.finish
				return c.err
			}))
			if c.isStopped {
				q.Stop(exchange.ErrClientLeft)
			}
			if c.hasNoLog {
				q.Log = nil
			}
			close(q.finish)
			if <-done; s.log.Count("failed after its response") != c.logged || len(s.traps) != c.traps || q.ctx.Err() == nil {
				t.Errorf("%s: %d traps, the context has %v, and the log %q", name, len(s.traps), q.ctx.Err(), &s.log)
			}
		})
	}
}

func TestARuntimeWithoutALogStillRefuses(t *testing.T) {
	onStage(t, Options{MaxConcurrent: 1}, func(t *testing.T, s *stage) {
		s.Runtime = NewRuntime(Options{MaxConcurrent: 1})
		first := s.start()
		s.start().expect(t, 503, 0)
		close(first.finish)
		first.expect(t, 200, 0)
	})
}

func TestABackgroundGuestThatPanicsGivesBackItsTicket(t *testing.T) {
	onStage(t, oneAtATime, func(t *testing.T, s *stage) {
		done := make(chan struct{})
		q := s.start(afterAnswering(done, func(*trigger) error { panic(errFailure) }))
		if <-done; !errors.Is(context.Cause(q.ctx), errFailure) {
			t.Errorf("it was stopped with %v", context.Cause(q.ctx))
		}
		s.start(returning(201, nil)).expect(t, 201, 0)
	})
}

func TestJobsStartInOrderAsCoresAreReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, started, begin := newWorkers(t.Context()), make(chan string), time.Now()
		w.cores = 1
		for _, name := range []string{"computes", "waits", "last"} {
			job := &Job{}
			w.start(job, func() {
				started <- fmt.Sprint(name, " ", time.Since(begin))
				if name == "waits" {
					job.release()
				}
				<-t.Context().Done()
			})
		}
		if got := []string{<-started, <-started, <-started}; !slices.Equal(got, []string{"computes 0s", "waits 5ms", "last 5ms"}) {
			t.Errorf("got %q", got)
		}
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// An httpTrigger is the least that serves a request with a real guest.
type httpTrigger struct {
	exchange.Exchange
	run   Run
	guest *guest.Guest
	done  chan struct{}
}

func (q *httpTrigger) Claims() ([]admission.Claim, error) { return q.guest.Claims(0), nil }

func (q *httpTrigger) RunGuest() (int, error) {
	q.run.Go(&Job{}, background{func(aboutToBlock func()) error { return q.guest.Serve(&q.Exchange, aboutToBlock) }, q.done})
	return 0, q.Relay()
}

func TestAGuestThatWaitsForItsBodyHasGivenUpItsCore(t *testing.T) {
	r := NewRuntime(Options{MaxConcurrent: 4})
	defer r.Close()
	probe := wasitest.Must(guest.New(load(wasitest.Must(os.ReadFile("../../../testdata/guests/probe.wasm"))),
		guest.Options{Terms: guest.Terms{MaxMemory: -1}, Grants: &wasi.Grants{}, Capacity: r.Capacity, Log: discard}))
	defer probe.Close()
	// A core is also released after a time slice, so one miss among several is enough.
	for range 20 {
		held := -1
		request := httptest.NewRequest(http.MethodPost, "http://localhost/count-body", readerFunc(func(p []byte) (int, error) {
			r.workers.mu.Lock()
			defer r.workers.mu.Unlock()
			held = r.workers.running
			return copy(p, "abc"), io.EOF
		}))
		request.ContentLength = 3
		request.Header.Set("Expect", "100-continue") // Only the guest reads.
		q, recorder := &httpTrigger{guest: probe, done: make(chan struct{})}, httptest.NewRecorder()
		q.Request = exchange.Request{Method: request.Method, Target: "/count-body", Header: request.Header, ContentLength: 3}
		q.Open(recorder, request)
		q.run = Run{Trigger: q, Log: discard, Ticket: &admission.Ticket{Client: q}}
		result := r.Invoke(&q.run)
		q.Close()
		q.run.End()
		<-q.done
		if got := recorder.Body.String(); got != "3" || held != 0 {
			t.Fatalf("got %q and %v, with %d cores held during the read", got, result.Err, held)
		}
	}
}
