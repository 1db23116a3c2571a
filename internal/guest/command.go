package guest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"unicode/utf8"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wasi/link"
	"github.com/runner/runner/internal/wasi/p1"
)

// A Command says how to run a guest on the process's standard streams.
type Command struct {
	Terms
	Args   []string
	Grants wasi.Grants
	Log    *slog.Logger
}

// Run runs a preview 1 module or a command component and returns its exit code. Ending
// ctx stops the guest.
func (cmd Command) Run(ctx context.Context, loaded *artifact.Loaded) (int, error) {
	c, err := check(loaded, cmd.Terms)
	switch {
	case err != nil:
		return 0, err
	case !c.isCommand():
		return 0, fmt.Errorf("not a command: it exports neither _start nor %s; for a handler use `runner serve`", link.CommandInterface)
	case slices.ContainsFunc(cmd.Args, func(arg string) bool { return !utf8.ValidString(arg) }):
		return 0, errors.New("an argument is not UTF-8")
	}
	in := &instance{Host: wasi.NewCommandHost(ctx, cmd.Args, &cmd.Grants, cmd.Log)}
	defer in.close()
	err = in.instantiate(c, abi.MaxStacks)
	if err == nil && c.Component {
		err = in.Store.Call(c.linked.Run, nil, wasi.TakeStatus)
	} else if err == nil {
		err = in.runCore(c, cmd.Args)
	}
	if exit, ok := errors.AsType[*wasi.ExitError](err); ok {
		in.warnOfMemory(c)
		return exit.Code, nil
	}
	if err != nil {
		err = in.blameMemory(c, err)
	}
	return 0, err
}

func (in *instance) runCore(c checked, args []string) error {
	linker, err := c.newLinker()
	if err != nil {
		return err
	}
	in.script = p1.NewCommand(in.Host, args)
	return in.core.RunCore(linker, c.Core)
}
