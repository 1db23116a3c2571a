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
	return cmd.run(ctx, &c, func(in *instance) error {
		if c.Component {
			return in.Store.Call(c.linked.Run, nil, wasi.TakeStatus)
		}
		in.script = p1.NewCommand(in.Host, cmd.Args)
		return in.core.RunCore(c.linker, c.Core)
	})
}

// Invoke calls one of a guest's exports, and writes its result to out as a line.
func (cmd Command) Invoke(ctx context.Context, loaded *artifact.Loaded, call wave.Call, out io.Writer) (int, error) {
	cmd.isPlugin = true
	c, err := check(loaded, cmd.Terms)
	if err != nil {
		return 0, err
	}
	read := c.readCall
	if !c.Component {
		read = c.readCoreCall
	}
	makeCall, err := read(call)
	if err != nil {
		return 0, err
	}
	return cmd.run(ctx, &c, func(in *instance) error {
		result, err := makeCall(in)
		if err == nil {
			_, err = out.Write(append(result, '\n'))
		}
		return err
	})
}

// A textCall makes a call, and returns its result as text.
type textCall func(*instance) ([]byte, error)

func (c checked) readCall(call wave.Call) (textCall, error) {
	lift, funcType, err := findExport(c.LinkPlan, call.Name, &wit.Binder{Resource: func(index int) (name, _ string) {
		return c.LinkPlan.ResourceName(index), ""
	}})
	if err != nil {
		return nil, err
	}
	fill, err := call.Arguments(funcType)
	return func(in *instance) (text []byte, _ error) {
		err := in.Store.Call(lift, fill, func(results abi.Value) { text = wave.Results(results) })
		return text, err
	}, err
}

func (c checked) readCoreCall(call wave.Call) (textCall, error) {
	f, err := findCoreExport(c.coreFuncs, call.NameAsWritten())
	if err != nil {
		return nil, err
	}
	args, err := call.CoreArguments(f.Signature)
	return func(in *instance) ([]byte, error) {
		var results capi.CoreValues
		_, err := in.core.CallForAll(f.Extern, args, &results)
		return wave.CoreResults(f.Signature, results[:]), err
	}, err
}

func (cmd Command) run(ctx context.Context, c *checked, enter func(*instance) error) (int, error) {
	if slices.ContainsFunc(cmd.Args, func(arg string) bool { return !utf8.ValidString(arg) }) {
		return 0, errors.New("an argument is not UTF-8")
	}
	if err := c.prepare(); err != nil {
		return 0, err
	}
	defer c.release()
	in := &instance{Host: wasi.NewCommandHost(ctx, cmd.Args, cmd.Streams, cmd.Grants, cmd.Log)}
	defer in.close()
	err := in.instantiate(*c, abi.MaxStacks, capi.RunStartFunctions)
	if err == nil {
		err = enter(in)
	}
	if exit, ok := errors.AsType[*wasi.ExitError](err); ok {
		in.warnOfMemory(*c)
		return exit.Code, nil
	}
	if err != nil {
		err = in.blameMemory(*c, err)
	}
	return 0, err
}
