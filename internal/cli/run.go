package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/wasi"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "run a WASI command through the cache; all after FILE is the guest's", ArgsUsage: "FILE [ARG...]",
		Flags: slices.Concat([]cli.Flag{
			valued("timeout", "0", "stop the guest after `TIME`; 0 for no limit"),
			maxMemoryFlag(), maxStackFlag(), stubImportsFlag(), noCacheFlag(), profileFlag(),
		},
			grantFlags(), loadingFlags()),
		Action: func(c *cli.Context) error { return run(&reader{Context: c}) },
	}
}

func (r *reader) commandGrants() (grants wasi.Grants, err error) {
	env, err := setting.EnvFiles(r.paths("env-file"), ".")
	if err != nil {
		return grants, err
	}
	maps.Copy(env, r.pairs("env"))
	grants.Env, _ = setting.Pairs(nil, env) // Each was checked as it was read.
	grants.Config, _ = setting.Pairs(nil, r.pairs("config-var"))
	_, grants.Dirs = r.dirs()
	_, grants.Hosts = r.hosts()
	_, grants.KeyValue = r.stores()
	grants.Stores = keyvalue.NewStores(r.text("data-dir"), r.maxStoreSize(), r.logger())
	_, grants.SQLite = r.databases()
	grants.Databases = sqldb.NewDatabases(r.text("data-dir"), r.maxDatabaseSize(), r.logger())
	grants.Client = outbound.NewClient(r.outboundProxy())
	return grants, nil
}

func run(r *reader) error {
	if err := wantArgs(r.Context, 1, -1); err != nil {
		return err
	}
	path, timeout := r.Args().First(), r.duration("timeout")
	grants, err := r.commandGrants()
	if err != nil {
		return err
	}
	command := guest.Command{
		Args: append([]string{filepath.Base(path)}, r.Args().Tail()...), Grants: grants, Log: r.logger(),
		Terms: guest.Terms{MaxMemory: r.size("max-memory"), StubImports: r.Bool("stub-imports")},
	}
	loader, _, err := r.newLoader(command.Log, aot.Config{Instances: -1, MaxStack: r.maxStack()})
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
	// A guest that is stuck in a system call, such as a write to a full pipe, cannot be stopped, only left behind at exit.
	ended := make(chan *exitError, 1)
	go func() {
		code, err := command.Run(ctx, artifact.Of(module))
		_ = grants.Stores.Close() // That leaves each store whole in its one file.
		grants.Databases.Close()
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
