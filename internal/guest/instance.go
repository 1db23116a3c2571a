package guest

import (
	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wasi"
)

// An instance joins core instances, the canonical ABI and a host. It is wasmtime's [capi.Host].
type instance struct {
	*wasi.Host
	core *capi.Store
	abi  *abi.Store // nil for a core module
}

// Builtin implements [capi.Host].
func (in *instance) Builtin(index int, args []uint64) uint64 { return in.abi.Builtin(index, args) }

// instantiate makes a component's instances, or the store that a core module will run in.
func (in *instance) instantiate(c checked) (err error) {
	in.core, err = c.Engine.NewStore(in, c.memoryLimit)
	if err != nil || !c.Component {
		return err
	}
	in.abi = c.linked.NewStore(in.core, in.Host, in.Limits())
	return in.core.Instantiate(c.Program)
}

func (in *instance) close() {
	if in.abi != nil {
		in.abi.DropAll()
	}
	in.Close()
	if in.core != nil {
		in.core.Close()
	}
}
