// Package command is the trigger that runs one guest to its end, with the process's own streams: a WASI command, or one
// function of any component or core module.
package command

import (
	"context"
	"log/slog"
	"path/filepath"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/services"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/wasm/wave"
)

// Options say what to run.
type Options struct {
	// App has exactly one module, as [app.Inputs.ReadCommand] makes it.
	App    *app.App
	Loader *aot.Loader
	// Args follow the file's name on the guest's command line.
	Args []string
	// Call, if it has a name, is made in place of running the command. Its result goes to standard output.
	Call    wave.Call
	Streams wasi.Streams
	Log     *slog.Logger
	Env     setting.Environment
}

// Run returns the guest's exit code, or in the result why it has none. The error is for a guest that could not be loaded.
// A command has no timeout unless one is set.
func Run(o Options) (exitCode int, _ invoke.Result, _ error) {
	m := o.App.Modules[0]
	log := m.Wording().Logger(o.Log)
	backends, err := services.Start(o.App.Settings, wasi.Process{Log: log, Env: o.Env})
	if err == nil {
		err = o.App.MakeFolders()
	}
	if err == nil {
		err = backends.Prepare(context.Background(), o.App.Settings)
	}
	if err != nil {
		return 0, invoke.Result{}, err
	}
	code, err := m.Load(context.Background(), o.Loader)
	if err != nil {
		return 0, invoke.Result{}, err
	}
	t := &trigger{call: o.Call, code: artifact.Of(code), backends: backends, command: guest.Command{
		Terms: guest.TermsOf(m.Settings), Args: append([]string{filepath.Base(m.Path)}, o.Args...), Streams: o.Streams,
		Grants: backends.Grant(m.Settings), Log: log,
	}}
	t.ctx, t.stop = context.WithCancelCause(context.Background())
	run := &invoke.Run{Trigger: t, Module: m.Name}
	if m.Settings.Has(invoke.Timeout.Row) {
		run.Timeout = invoke.Timeout.In(m.Settings)
	}
	runtime := invoke.NewRuntime(invoke.Options{MaxConcurrent: 1})
	defer runtime.Close()
	defer run.End()
	result := runtime.Invoke(run)
	return t.exitCode, result, nil
}

// A trigger implements [invoke.Trigger] for a guest that has the process to itself, and so claims nothing.
type trigger struct {
	command  guest.Command
	call     wave.Call
	code     *artifact.Loaded
	backends services.Backends
	ctx      context.Context
	stop     context.CancelCauseFunc
	exitCode int
}

func (t *trigger) Context() context.Context           { return t.ctx }
func (t *trigger) Stop(cause error)                   { t.stop(cause) }
func (t *trigger) Claims() ([]admission.Claim, error) { return nil, nil }

func (t *trigger) Await(done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	}
}

// RunGuest does not wait for a guest whose time is up. One that is stuck in a system call, such as a write to a full pipe,
// cannot be stopped, only left behind when the process exits.
func (t *trigger) RunGuest() (status int, _ error) {
	var exitCode int
	var failure error
	done := make(chan struct{})
	bug.Go(func() {
		if t.call.Name != "" {
			exitCode, failure = t.command.Invoke(t.ctx, t.code, t.call, t.command.Streams.Stdout)
		} else {
			exitCode, failure = t.command.Run(t.ctx, t.code)
		}
		t.backends.Close()
		close(done)
	}, t.stop)
	if err := t.Await(done); err != nil {
		return 0, err
	}
	t.exitCode = exitCode
	return 0, failure
}
