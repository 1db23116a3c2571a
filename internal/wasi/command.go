package wasi

import (
	"context"
	"errors"
	"fmt"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wit"
)

// commandDefinitions is wasmtime's own WASI, less the unrestricted HTTP client
// that comes with it. JavaScript and Python commands import it, used or not.
var commandDefinitions = capi.Definitions{
	BuiltinWASI: true,
	Interfaces:  []capi.Interface{{Name: "wasi:http/outgoing-handler" + version, Functions: map[string]int{"handle": 0}}},
}

// commandHost adds cancellation to wasmtime's own WASI.
type commandHost struct{ ctx context.Context }

func (commandHost) Call(int, []byte) []byte {
	panic(errors.New("the guest made an HTTP request, and `runner run` grants no network"))
}

func (commandHost) CallCore(int, []byte, []uint64) uint32 { panic(errors.ErrUnsupported) }
func (commandHost) Drop(uint32)                           {}

func (h commandHost) Tick() {
	if h.ctx.Err() != nil {
		panic(context.Cause(h.ctx))
	}
}

// RunCommand runs a preview 1 module or a 0.2 command on the process's standard
// streams and returns its exit code. Ending ctx stops running code, but not a
// wait inside wasmtime's WASI.
func RunCommand(ctx context.Context, loaded *artifact.Loaded, args []string, grants Grants, maxMemory int64) (int, error) {
	if err := CheckImports(loaded.Manifest); err != nil {
		return 0, err
	}
	if !IsCommand(loaded.Manifest) {
		return 0, fmt.Errorf("not a command: it exports neither _start nor %s@0.2.x; for a handler use `runner serve`", commandInterface)
	}
	linker, err := loaded.Code.Engine().Linker(&commandDefinitions)
	if err != nil {
		return 0, err
	}
	store, err := capi.NewStore(loaded.Code, commandHost{ctx}, maxMemory)
	if err != nil {
		return 0, err
	}
	defer store.Close()
	if err := store.UseBuiltinWASI(args, grants.Env, grants.Dirs); err != nil {
		return 0, err
	}
	if loaded.Component {
		err = runComponent(store, linker, loaded)
	} else {
		err = store.RunCore(linker)
	}
	if exit, ok := errors.AsType[*capi.ExitError](err); ok {
		return exit.Code, nil
	}
	return 0, err
}

func runComponent(store *capi.Store, linker *capi.Linker, loaded *artifact.Loaded) error {
	if err := store.Instantiate(linker); err != nil {
		return err
	}
	name, _ := exported(loaded.Manifest, commandInterface, "run")
	run, found := loaded.Code.Export(name, "run")
	if !found {
		return errors.New("not a command: " + name + " has no run function")
	}
	results, err := store.Call(run, nil, 0, 1)
	if err != nil {
		return err
	}
	return guarded(func() error {
		var status wit.Result[wit.Unit, wit.Unit]
		(&wit.Decoder{Wire: results}).Decode(&status)
		exit(status)
		return nil
	})
}
