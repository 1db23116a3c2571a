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
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/wasi"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a WASI command through the cache; all after FILE is the guest's", ArgsUsage: "FILE [ARG...]",
		Flags: slices.Concat([]cli.Flag{valued("timeout", "0", "stop the guest after `TIME`; 0 for no limit"), noCacheFlag()},
			grantFlags(), loadingFlags()),
		Action: func(c *cli.Context) error { return run(&reader{Context: c}) },
	}
}

func (r *reader) commandGrants() (grants wasi.Grants) {
	grants.Env, _ = setting.Pairs(r.pairs("env")) // Each was checked as it was read.
	_, grants.Dirs = r.dirs()
	return grants
}

func run(r *reader) error {
	if err := wantArgs(r.Context, 1, -1); err != nil {
		return err
	}
	path, timeout, maxMemory, grants := r.Args().First(), r.duration("timeout"), r.size("max-memory"), r.commandGrants()
	loader, _, err := r.newLoader(r.logger(), aot.Config{Instances: -1})
	if err != nil {
		return err
	}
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
	// A guest that waits inside wasmtime cannot be stopped, only left behind at exit.
	ended := make(chan *exitError, 1)
	go func() {
		args := append([]string{filepath.Base(path)}, r.Args().Tail()...)
		code, err := wasi.RunCommand(ctx, artifact.Of(module), args, grants, maxMemory)
		ended <- &exitError{code, err}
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
	printError(fmt.Errorf("%s: %w", path, err))
	if trap, ok := errors.AsType[*capi.Error](err); ok {
		for frame := range strings.Lines(trap.Backtrace) {
			fmt.Fprintln(os.Stderr, printable(strings.TrimSuffix(frame, "\n")))
		}
	}
	return errReported
}
