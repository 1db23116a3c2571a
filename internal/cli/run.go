package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/grant"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/wave"
	"github.com/runner/runner/runner"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a WASI command through the cache; all after FILE is the guest's", ArgsUsage: "FILE [ARG...]",
		Flags: slices.Concat([]cli.Flag{
			valued("invoke", "", "make a `CALL` such as 'add(1, 2)' to any component, and print its result"),
			valued("timeout", "0", "stop the guest after `TIME`; 0 for no limit"),
			maxMemoryFlag(), maxStackFlag(), stubImportsFlag(), noCacheFlag(), profileFlag(),
		},
			grantFlags(), loadingFlags()),
		Action: func(c *cli.Context) error { return run(&reader{Context: c}) },
	}
}

func run(r *reader) error {
	if err := wantArgs(r.Context, 1, -1); err != nil {
		return err
	}
	path, timeout, log := r.Args().First(), r.duration("timeout"), r.logger()
	config := r.withGrants(runner.Config{})
	var call wave.Call
	if text := r.text("invoke"); text != "" {
		var err error
		call, err = wave.ParseCall(text)
		r.check("invoke", err)
	}
	terms := guest.Terms{MaxMemory: r.size("max-memory"), StubImports: r.Bool("stub-imports")}
	loader, _, err := r.newLoader(log, aot.Config{Instances: -1, MaxStack: r.maxStack()})
	if err != nil {
		return err
	}
	grants, err := grant.Texts(config.Grants).Parse(config.EnvFiles)
	if err != nil {
		return err
	}
	backends, err := grant.NewBackends(grant.Options{
		DataDir: config.DataDir, MaxStoreSize: config.MaxStoreSize, MaxDatabaseSize: config.MaxDatabaseSize, MaxDatabaseMemory: config.MaxDatabaseMemory,
		OutboundProxy: config.OutboundProxy, Log: log,
	})
	if err != nil {
		return err
	}
	command := guest.Command{Args: append([]string{filepath.Base(path)}, r.Args().Tail()...), Grants: backends.Behind(grants), Log: log, Terms: terms}
	module, err := loader.Load(context.Background(), path)
	if err != nil {
		return err
	}

	ctx := context.Background()
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, timeout, fmt.Errorf("the guest ran out of time after %v", timeout))
		defer cancel()
	}
	// A guest that is stuck in a system call, such as a write to a full pipe, cannot be stopped, only left behind at exit.
	ended := make(chan *exitError, 1)
	go func() {
		exit := &exitError{}
		if call.Name != "" {
			exit.code, exit.err = command.Invoke(ctx, artifact.Of(module), call, &stdout)
		} else {
			exit.code, exit.err = command.Run(ctx, artifact.Of(module))
		}
		backends.Close()
		ended <- exit
	}()
	select {
	case exit := <-ended:
		if exit.err == nil {
			return exit
		}
		err = exit.err
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	printFailure(path, err)
	return errReported
}

// printFailure puts a backtrace, or a list of exports, on lines of its own.
func printFailure(path string, err error) {
	message, details := err.Error(), ""
	if trap, ok := errors.AsType[*capi.Error](err); ok {
		details = trap.Backtrace
	} else if _, ok := errors.AsType[guest.NameError](err); ok {
		message, details, _ = strings.Cut(strings.ReplaceAll(message, "\n\t", "\n  "), "\n")
	}
	printError(fmt.Errorf("%s: %s", path, message))
	for line := range strings.Lines(details) {
		fmt.Fprintln(os.Stderr, printable(strings.TrimSuffix(line, "\n")))
	}
}
