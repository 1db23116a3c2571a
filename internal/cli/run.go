package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/services/outgoing"
	"github.com/runner/runner/internal/host/wasi"
	trigger "github.com/runner/runner/internal/trigger/command"
	"github.com/runner/runner/internal/wasm/wave"
)

var (
	invokedCall = setting.DefineText(setting.Row{
		Name: "invoke", Places: setting.ForAction,
		Help: "make a `CALL` such as 'add(1, 2)' to any guest, and print its result",
	}, func(text string) (call wave.Call, _ error) {
		if text == "" {
			return call, nil
		}
		return wave.ParseCall(text)
	})
	asModule = setting.Text(setting.Row{
		Name: "module", Places: setting.ForAction,
		Help: "give the guest the grants and limits that runner.toml has for the module `NAME`",
	})
)

func runCommand() command {
	grants := slices.DeleteFunc(slices.Clone(app.GrantSettings), func(row *setting.Row) bool { return row == outgoing.Chaining.Row })
	return command{
		name: "run", summary: "run a WASI command through the cache; all after FILE is the guest's", arguments: "FILE [ARG...]",
		settings: slices.Concat(app.Group{
			invokedCall.Row, asModule.Row, app.ConfigFile.Row, invoke.Timeout.Row, guest.MaxMemory.Row, app.MaxStack.Row, guest.StubImports.Row,
		}, grants, app.RunningSettings, loadingSettings()),
		help: map[*setting.Row]string{
			invoke.Timeout.Row: "stop the guest after `TIME` (default: no limit)",
			app.ConfigFile.Row: "give the guest the grants and limits that the runner.toml `FILE` has for its module",
		},
		action: runGuest,
	}
}

func runGuest(r *run) error {
	// A file that someone runs in a folder of strangers' files must not get grants from there unasked.
	path, module := r.args[0], r.lastGiven(asModule.Row).Text
	if module == "" && r.lastGiven(app.ConfigFile.Row).Origin.Source != setting.FromFlag {
		r.inputs.File = ""
	}
	a, err := r.inputs.ReadCommand(path, module)
	if err != nil {
		return err
	}
	r.adopt(a.Settings)
	r.wording = a.Modules[0].Wording().Or(r.wording)
	loader, _, err := r.newLoader(aot.Config{Instances: -1})
	if err != nil {
		return err
	}
	exitCode, result, err := trigger.Run(trigger.Options{
		App: a, Loader: loader, Args: r.args[1:], Call: invokedCall.In(r.settings),
		Streams: wasi.Streams{Stdin: r.stdin, Stdout: r.stdout.to, Stderr: r.stderr}, Log: r.log, Env: r.env,
	})
	switch {
	case err != nil:
		return err
	case result.Err != nil:
		r.printFailure(path, result)
		return errReported
	}
	return &exitError{code: exitCode}
}

// printFailure puts a backtrace, or a list of exports, on lines of its own.
func (r *run) printFailure(path string, result invoke.Result) {
	message, details := result.Err.Error(), result.Backtrace
	if _, ok := errors.AsType[guest.NameError](result.Err); ok {
		message, details, _ = strings.Cut(strings.ReplaceAll(message, "\n\t", "\n  "), "\n")
	}
	r.printError(fmt.Errorf("%s: %s", path, message))
	for line := range strings.Lines(r.wording.Text(details)) {
		fmt.Fprintln(r.stderr, printable(strings.TrimSuffix(line, "\n")))
	}
}
