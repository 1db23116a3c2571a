package guest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/host/link"
	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wave"
	"github.com/runner/runner/internal/wasm/wit"
)

// A Command says how to run a guest that has the process to itself.
type Command struct {
	Terms
	Args    []string
	Streams wasi.Streams
	Grants  *wasi.Grants
	Log     *slog.Logger
}

// Run runs a preview 1 module or a command component and returns its exit code. Ending
// ctx stops the guest.
func (cmd Command) Run(ctx context.Context, loaded *artifact.Loaded) (int, error) {
	c, err := check(loaded, cmd.Terms)
	switch {
	case err != nil:
		return 0, err
	case !c.isCommand():
		return 0, fmt.Errorf("not a command: it exports neither _start nor %s; for a handler use `runner serve`, and for another function %s",
			link.CommandInterface, mention.Setting("invoke"))
	}
	return cmd.run(ctx, c, func(in *instance) error {
		if c.Component {
			return in.Store.Call(c.linked.Run, nil, wasi.TakeStatus)
		}
		return in.runCore(c, cmd.Args)
	})
}

// Invoke calls one of a component's exports, and writes its result to out as a line.
func (cmd Command) Invoke(ctx context.Context, loaded *artifact.Loaded, call wave.Call, out io.Writer) (int, error) {
	if !loaded.Component {
		return 0, errNotComponent
	}
	c, err := check(loaded, cmd.Terms)
	if err != nil {
		return 0, err
	}
	lift, funcType, err := findExport(c.LinkPlan, call.Name, &wit.Binder{Resource: func(index int) (name, _ string) {
		return c.LinkPlan.ResourceName(index), ""
	}})
	if err != nil {
		return 0, err
	}
	fill, err := call.Arguments(funcType)
	if err != nil {
		return 0, err
	}
	return cmd.run(ctx, c, func(in *instance) error {
		var text []byte
		if err := in.Store.Call(lift, fill, func(results abi.Value) { text = wave.Results(results) }); err != nil {
			return err
		}
		_, err := out.Write(append(text, '\n'))
		return err
	})
}

func (cmd Command) run(ctx context.Context, c checked, enter func(*instance) error) (int, error) {
	if slices.ContainsFunc(cmd.Args, func(arg string) bool { return !utf8.ValidString(arg) }) {
		return 0, errors.New("an argument is not UTF-8")
	}
	in := &instance{Host: wasi.NewCommandHost(ctx, cmd.Args, cmd.Streams, cmd.Grants, cmd.Log)}
	defer in.close()
	err := in.instantiate(c, abi.MaxStacks, capi.RunStartFunctions)
	if err == nil {
		err = enter(in)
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
