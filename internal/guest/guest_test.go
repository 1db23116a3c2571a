package guest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wave"
)

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

const (
	memory = `(memory (export "memory") 1)`
	script = `(module ` + memory + `(func (export "_start")))`
	// lacking calls a function that no host has.
	lacking = `(module (import "env" "missing" (func $missing))` + memory + `(func (export "_start") call $missing))`
	adder   = `(component
		(core module $m (func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1))))
		(core instance $i (instantiate $m))
		(func (export "add") (param "a" u32) (param "b" u32) (result u32) (canon lift (core func $i "add"))))`
)

var (
	engine                  = sync.OnceValue(func() *aot.Engine { return wasitest.Must(aot.NewEngine(aot.Config{Instances: 32, QuickCompile: true})) })
	probe, commandComponent = committed("probe"), committed("command")
	usual                   = Terms{MaxMemory: 16 << 20}
)

func load(wasm string) *artifact.Loaded {
	return artifact.Of(wasitest.Must(engine().DeserializeModule(wasitest.Must(engine().PrecompileModule([]byte(wasm))))))
}

func committed(name string) func() *artifact.Loaded {
	return sync.OnceValue(func() *artifact.Loaded {
		return load(string(wasitest.Must(os.ReadFile("../../testdata/guests/" + name + ".wasm"))))
	})
}

// says reports whether an error has some text. Empty text stands for no error.
func says(err error, text string) bool {
	if err == nil || text == "" {
		return err == nil && text == ""
	}
	return strings.Contains(err.Error(), text)
}

func newTestGuest(t *testing.T, code *artifact.Loaded, options Options) *Guest {
	options.MaxMemory, options.Name, options.Grants, options.Log = cmp.Or(options.MaxMemory, usual.MaxMemory), t.Name(), &wasi.Grants{}, wasitest.Process().Log
	if options.Capacity == nil {
		options.Capacity = NewCapacity(4, 0, false)
	}
	g := wasitest.Must(New(code, options))
	t.Cleanup(g.Close)
	return g
}

func ask(g *Guest, target string) (body string, _ error) {
	return askThrough(target, func(x *exchange.Exchange) error { return g.Serve(x, func() {}) })
}

func askThrough(target string, serve func(*exchange.Exchange) error) (body string, _ error) {
	x, recorder := &exchange.Exchange{Request: exchange.Request{Method: http.MethodGet, Target: target}}, httptest.NewRecorder()
	x.Open(recorder, httptest.NewRequest(http.MethodGet, "http://localhost"+target, nil))
	defer x.Stop(nil)
	served := make(chan error)
	go func() { served <- serve(x) }()
	err := errors.Join(x.Relay(), <-served)
	x.Close()
	return recorder.Body.String(), err
}

func TestWhatCheckAcceptsAndRefuses(t *testing.T) {
	t.Parallel()
	threePages := load(`(module (memory (export "memory") 3) (func (export "_start")))`)
	for name, c := range map[string]struct {
		code  *artifact.Loaded
		terms Terms
		want  string
	}{
		"a handler":             {probe(), usual, ""},
		"a script":              {load(script), usual, ""},
		"a command":             {commandComponent(), usual, ErrOnlyCommand.Error()},
		"a command as CGI":      {commandComponent(), Terms{MaxMemory: -1, CGI: true}, ""},
		"a library":             {load(`(module)`), usual, ErrNoStart.Error()},
		"a plugin":              {load(adder), usual, "no handler: it exports neither"},
		"a wrong _start":        {load(`(module ` + memory + `(func (export "_start") (param i32)))`), usual, "_start with the wrong type"},
		"a missing import":      {load(lacking), usual, "missing"},
		"a stubbed import":      {load(lacking), Terms{MaxMemory: -1, StubImports: true}, ""},
		"memory at the limit":   {threePages, Terms{MaxMemory: 3 << 16}, ""},
		"memory over the limit": {threePages, Terms{MaxMemory: 2 << 16}, "max-memory"},
	} {
		if err := Check(c.code, c.terms); !says(err, c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
	if !HasEntryPoint(probe()) || !HasEntryPoint(commandComponent()) || HasEntryPoint(load(adder)) {
		t.Error("only a handler and a command have an entry point")
	}
}

func TestTermsOf(t *testing.T) {
	t.Parallel()
	for settings, want := range map[string]Terms{
		"":                               {MaxMemory: 256 << 20},
		"max-memory=0 stub-imports=true": {MaxMemory: -1, StubImports: true},
		"max-memory=1MiB cgi=true":       {MaxMemory: 1 << 20, CGI: true},
	} {
		got := TermsOf(wasitest.Settings(TermSettings, strings.Fields(settings)...))
		if got.MaxMemory != want.MaxMemory || got.StubImports != want.StubImports || got.CGI != want.CGI {
			t.Errorf("%q: got %+v", settings, got)
		}
	}
}

func TestAnInstanceTakesAsManyRequestsAsReuseAllowsUnlessOneFails(t *testing.T) {
	t.Parallel()
	for reuse, want := range map[int]string{1: "1111!1", 3: "1231!1"} {
		g, got := newTestGuest(t, probe(), Options{Reuse: reuse}), ""
		for _, target := range []string{"/visits", "/visits", "/visits", "/visits", "/trap", "/visits"} {
			body, err := ask(g, target)
			if got += body; err != nil {
				got += "!"
			}
		}
		if got != want {
			t.Errorf("with a reuse of %d: got %s, want %s", reuse, got, want)
		}
	}
}

func TestAFailureAtTheMemoryLimitNamesIt(t *testing.T) {
	t.Parallel()
	g := newTestGuest(t, probe(), Options{})
	if body, err := ask(g, "/hog?mib=8"); body != "fed" || err != nil {
		t.Errorf("below the limit: got %q and %v", body, err)
	}
	if _, err := ask(g, "/hog?mib=17"); !says(err, "its memory limit of 16 MiB") {
		t.Errorf("above the limit: got %v", err)
	}
	if _, err := ask(g, "/trap"); err == nil || says(err, "memory limit") {
		t.Errorf("another trap: got %v", err)
	}
}

func TestAScriptAnswersThroughCGI(t *testing.T) {
	t.Parallel()
	g := newTestGuest(t, load(`(module
		(import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))`+memory+`
		(data (i32.const 0) "\08\00\00\00\08\00\00\00A: b\n\nhi")
		(func (export "_start") (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 32)))))`), Options{})
	if body, err := ask(g, "/"); body != "hi" || err != nil {
		t.Errorf("got %q and %v", body, err)
	}
}

// idleProbe returns a guest that has room for one idle instance, and has one.
func idleProbe(t *testing.T) *Guest {
	g := newTestGuest(t, probe(), Options{Reuse: 10, Capacity: NewCapacity(1, 0, false)})
	if _, err := ask(g, "/visits"); err != nil || g.idle.count() != 1 {
		t.Fatalf("got %v, and %d are idle", err, g.idle.count())
	}
	return g
}

func TestAnIdleInstanceGivesWayToARequestThatNeedsItsRoom(t *testing.T) {
	t.Parallel()
	g := idleProbe(t)
	g.idle.timer.Stop() // Only an eviction is to free it.
	ticket := admission.Ticket{Client: &idleInstance{}, Claims: []admission.Claim{{Supply: g.options.Capacity.idle, Amount: 1}}}
	admitted := wasitest.Must(admission.Process.Enter(&ticket, admission.NewSupply("queue slots", 1)))
	defer admission.Process.Leave(&ticket)
	select {
	case <-admitted:
	case <-time.After(time.Minute):
		t.Fatal("the request was not admitted after a wait")
	}
	if body, err := ask(g, "/visits"); body != "1" || err != nil || g.idle.count() != 0 {
		t.Errorf("got %q and %v, and %d are idle", body, err, g.idle.count())
	}
}

func TestAnIdleInstanceEndsWithItsLifetimeOrItsGuest(t *testing.T) {
	t.Parallel()
	g := idleProbe(t)
	g.idle.timer.Stop()
	for _, c := range []struct {
		age  time.Duration
		left int
	}{{-time.Hour, 1}, {idleLifetime, 0}} {
		g.idle.waiting[0].since = time.Now().Add(-c.age)
		if g.idle.expire(); g.idle.count() != c.left {
			t.Fatalf("at the age of %v, %d are left", c.age, g.idle.count())
		}
	}
	if body, _ := ask(g, "/visits"); body != "1" || g.idle.count() != 1 {
		t.Errorf("the next request got %q, and left %d idle", body, g.idle.count())
	}
	if g.Close(); g.idle.count() != 0 {
		t.Error("Close left an instance")
	}
}

func TestEachDepthClaimsFromHalfAsManySlots(t *testing.T) {
	t.Parallel()
	g := newTestGuest(t, load(script), Options{MaxConcurrent: 3, Capacity: NewCapacity(8, 0, true)})
	var sizes []int
	for _, depth := range []int{1, 2, 3, MaxDepth, 0} {
		claim := g.Claims(depth)[0]
		if sizes = append(sizes, claim.Supply.Size()); claim.Amount != 1 || claim.ModuleLimit != 3 {
			t.Errorf("at depth %d: got %+v", depth, claim)
		}
	}
	if got := fmt.Sprint(sizes); got != "[4 2 1 1 8]" || g.AtOnce() != 8 {
		t.Errorf("got %s, and %d at once", got, g.AtOnce())
	}
}

func newCommand(out *strings.Builder, args ...string) Command {
	return Command{
		Terms: Terms{MaxMemory: -1, StubImports: true}, Args: args, Log: wasitest.Process().Log,
		Streams: wasi.Streams{Stdin: strings.NewReader("input"), Stdout: out, Stderr: out},
		Grants:  &wasi.Grants{Env: [][2]string{{"KEY", "value"}}},
	}
}

func TestHowACommandEnds(t *testing.T) {
	t.Parallel()
	exiting := load(`(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))` + memory +
		`(func (export "_start") (call $exit (i32.const 42))))`)
	for _, c := range []struct {
		code         *artifact.Loaded
		arg          string
		exit         int
		out, failure string
	}{
		{code: commandComponent(), arg: "plain", out: "name\nplain\nKEY=value\ninput"},
		{code: commandComponent(), arg: "fail", exit: 1, out: "name\n"},
		{code: commandComponent(), arg: "exit", exit: 7, out: "name\n"},
		{code: commandComponent(), arg: "\xff", failure: "not UTF-8"},
		{code: load(script), arg: "returns"},
		{code: exiting, arg: "exits", exit: 42},
		{code: load(lacking), arg: "calls a stub", failure: "env.missing"},
		{code: probe(), arg: "a handler", failure: "not a command"},
	} {
		var out strings.Builder
		exit, err := newCommand(&out, "name", c.arg).Run(t.Context(), c.code)
		if exit != c.exit || out.String() != c.out || !says(err, c.failure) {
			t.Errorf("%q: got %d, %q and %v", c.arg, exit, &out, err)
		}
	}
}

func TestEndingItsContextStopsACommand(t *testing.T) {
	t.Parallel()
	cause := errors.New("enough")
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(cause)
	if _, err := newCommand(nil).Run(ctx, load(`(module `+memory+`(func (export "_start") (loop br 0)))`)); !errors.Is(err, cause) {
		t.Errorf("got %v", err)
	}
}

func TestInvokeCallsAnExportByName(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	call := func(code, text string) error {
		_, err := newCommand(nil).Invoke(t.Context(), load(code), wasitest.Must(wave.ParseCall(text)), &out)
		return err
	}
	if err := call(adder, "add(2, 3)"); err != nil || out.String() != "5\n" {
		t.Errorf("got %q and %v", &out, err)
	}
	if err := call(adder, "subtract(2, 3)"); !errors.Is(err, ErrNoExport) || !says(err, "it has:\n\tadd: ") {
		t.Errorf("an unknown name: got %v", err)
	}
	if err := call(script, "add(2, 3)"); !errors.Is(err, ErrNoExport) || !says(err, `"_start": () -> ()`) {
		t.Errorf("a core module: got %v", err)
	}
}

func TestAPluginsExportsAreFoundByName(t *testing.T) {
	t.Parallel()
	options := Options{
		Terms: Terms{MaxMemory: -1, Imports: extension.Functions{}}, Grants: &wasi.Grants{}, Capacity: NewCapacity(1, 0, false), Log: wasitest.Process().Log,
	}
	core := wasitest.Must(NewPlugin(load(script), options))
	defer core.Close()
	if f, err := core.CoreExport("_start"); err != nil || f.Signature.Params() != "" {
		t.Errorf("a core module: got %v and %v", f, err)
	}
	plugin := wasitest.Must(NewPlugin(load(adder), options))
	_, _, known := plugin.Export("add")
	if _, _, unknown := plugin.Export("other"); known != nil || !errors.Is(unknown, ErrNoExport) {
		t.Errorf("got %v and %v", known, unknown)
	}
}
