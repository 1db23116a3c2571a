package guest

import (
	"sync"

	"github.com/runner/runner/internal/host/link"
	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
)

// An instance joins core instances, the canonical ABI and a host. It is wasmtime's [capi.Callbacks].
type instance struct {
	*wasi.Host
	core   *capi.CoreStore
	script *p1.Script // nil unless it is a core module
	extras []link.Extra
	plan   *component.Plan
}

// Builtin implements [capi.Callbacks].
func (in *instance) Builtin(index int, args []uint64) uint64 {
	if in.script != nil && in.plan.Builtins[index].Op == component.CoreCall {
		return in.CallCore(in.plan.Builtins[index].Target, in.core.Memory(0), args)
	}
	return in.Store.Builtin(index, args)
}

// CallCore implements [capi.Callbacks].
func (in *instance) CallCore(id int, memory []byte, args []uint64) uint64 {
	if extra := id - len(preview1().Funcs); extra >= 0 {
		return in.extras[extra].Call(in.Host, memory, args)
	}
	in.WillCall()
	return uint64(in.script.Call(id, memory, args))
}

var preview1 = sync.OnceValue(func() *capi.Definitions { return &capi.Definitions{Funcs: p1.Imports()} })

// instantiate follows the guest's plan, or without one makes the store that it will run in.
func (in *instance) instantiate(c checked, stacks int, start capi.Start) (err error) {
	in.extras, in.plan = c.extras, c.plan
	in.core, err = c.Engine.NewStore(in, c.budget)
	if err != nil || c.plan == nil {
		return err
	}
	if !c.Component {
		in.script = p1.NewReactor(in.Host)
	}
	in.newStore(c, stacks)
	return in.core.Instantiate(c.program, start)
}

func (in *instance) newStore(c checked, stacks int) {
	limits := in.Limits()
	limits.Stacks = stacks
	in.Store = c.linked.NewStore(in.core, in.Host, limits)
}

// closeHostSide ends the guest's tasks, and drops all that it holds in the host. The host itself stays, since the readers
// of a plugin's streams may still wake it.
func (in *instance) closeHostSide() {
	if in.Host == nil {
		return
	}
	if in.Store != nil {
		in.Store.DropAll()
	}
	in.Close()
}

func (in *instance) close() {
	in.closeHostSide()
	if in.core != nil {
		in.core.Close()
	}
}
