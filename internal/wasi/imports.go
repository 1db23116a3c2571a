package wasi

import (
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/component"
	"github.com/runner/runner/internal/wit"
)

// version stands for every 0.2.x.
const version = "@0.2.12"

// An iface is one WIT interface. Its functions are for [wit.Bind].
type iface struct {
	name      string
	resources map[string]uint32
	functions map[string]any
}

// A registry is everything that the host provides. It implements [abi.Imports].
type registry struct {
	interfaces map[string]iface
	bound      sync.Map // by component.Name. Binding on first use keeps start-up short.
	core       []preview1Func
}

var provided func() *registry

// An initializer would be a cycle: host functions lead back to the registry.
func init() {
	provided = sync.OnceValue(func() *registry {
		r := &registry{interfaces: map[string]iface{}, core: preview1Funcs()}
		for _, i := range slices.Concat(
			[]iface{ioErrorInterface(), ioPoll(), ioStreams(), httpTypes(), httpOutgoingHandler(), filesystemTypes(), filesystemPreopens()},
			clocks(), random(), cli(), sockets(), config(),
		) {
			r.interfaces[i.name] = i
		}
		return r
	})
}

// canonical gives any release of 0.2 the version that the host's interfaces go by.
func canonical(name string) string {
	base, patch, found := strings.Cut(name, "@0.2.")
	patch, _, _ = strings.Cut(patch, "+")
	if !found || patch == "" || strings.Trim(patch, "0123456789") != "" || strings.Contains(name, "#") {
		return name
	}
	return base + version
}

func (r *registry) Func(name component.Name) *abi.Func {
	name.Interface = canonical(name.Interface)
	bound, known := r.bound.Load(name)
	if !known {
		fn := r.interfaces[name.Interface].functions[name.Item]
		if fn == nil {
			return nil
		}
		bound, _ = r.bound.LoadOrStore(name, wit.Bind[*Host](fn))
	}
	return bound.(*abi.Func)
}

func (r *registry) Resource(name component.Name) (number uint32, found bool) {
	number, found = r.interfaces[canonical(name.Interface)].resources[name.Item]
	return number, found
}

func (r *registry) ResourceName(number uint32) string {
	for _, i := range r.interfaces {
		for name, candidate := range i.resources {
			if candidate == number {
				return name
			}
		}
	}
	return "unknown"
}

// Preview1Imports lists what [Host.CallCore] answers, in the order of its ids.
func Preview1Imports() (imports []component.CoreImport) {
	for _, f := range provided().core {
		imports = append(imports, component.CoreImport{Module: preview1Module, Name: f.name, Signature: f.signature()})
	}
	return imports
}

func (f preview1Func) signature() component.Signature {
	if f.name == "proc_exit" {
		return component.Signature(f.params + ">")
	}
	return component.Signature(f.params + ">i")
}
