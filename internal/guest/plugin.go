package guest

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// A Plugin is a component or a core module whose exports are called. It is safe for concurrent use.
type Plugin struct{ guest *Guest }

// CheckPlugin is [Check] for a plugin whose host is not known, so any import may be one of the host's.
func CheckPlugin(loaded *artifact.Loaded, terms Terms) error {
	terms.StubImports, terms.isPlugin = true, true
	_, err := check(loaded, terms)
	return err
}

// NewPlugin checks that loaded can be called. The options' Imports must not be nil, and the code must outlive the plugin.
func NewPlugin(loaded *artifact.Loaded, options Options) (*Plugin, error) {
	options.isPlugin = true
	g, err := newGuest(loaded, options, func(checked) error { return nil })
	if err != nil {
		return nil, err
	}
	return &Plugin{g}, nil
}

// Close must come after all instances have been freed.
func (p *Plugin) Close() { p.guest.Close() }

// IsCore reports whether it is a core module.
func (p *Plugin) IsCore() bool { return !p.guest.Component }

// Claims returns what an instance must be admitted with.
func (p *Plugin) Claims() []admission.Claim { return p.guest.Claims(0) }

// Imports returns what binds Go types to the component's.
func (p *Plugin) Imports() *extension.Imports { return p.guest.linked.Extension }

// Defines reports whether a resource type is the component's own.
func (p *Plugin) Defines(resource int) bool {
	return p.guest.LinkPlan.Resources[resource].Instance != component.None
}

// Export returns the lift and the type of the component's function that a name means.
func (p *Plugin) Export(name string) (lift int, _ component.FuncType, _ error) {
	return findExport(p.guest.LinkPlan, name, &p.Imports().Binder)
}

// CoreExport returns a core module's function, if it can be called.
func (p *Plugin) CoreExport(name string) (component.CoreFunc, error) {
	return findCoreExport(p.guest.coreFuncs, name)
}

// Describe is [extension.Imports.Describe] for either kind of guest. memory is the Go type of a core module's.
func (p *Plugin) Describe(guestResource, memory reflect.Type) (exports, imports []extension.Func) {
	exports, imports = p.Imports().Describe(guestResource)
	for _, f := range p.guest.coreFuncs {
		exports = append(exports, extension.Func{Name: f.Name, WIT: fmt.Sprintf("%.400s", f.Signature), Type: extension.CoreFuncType(f.Signature)})
	}
	for _, f := range p.guest.extras {
		imports = append(imports, extension.Func{Name: f.Module + "#" + f.Name, WIT: f.Signature.String(), Type: extension.CoreFuncType(f.Signature, memory)})
	}
	return exports, imports
}

// A PluginInstance is used by one goroutine at a time.
type PluginInstance struct {
	instance
	guest *Guest
}

// NewInstance returns an instance that has yet to be started. Ending ctx stops it for good, and stop must end ctx.
// callBytes bounds what it may pass to the host in one call.
func (p *Plugin) NewInstance(ctx context.Context, stop context.CancelCauseFunc, callBytes int) *PluginInstance {
	g := p.guest
	return &PluginInstance{instance: instance{Host: wasi.NewPluginHost(ctx, stop, g.options.Grants, g.log, callBytes)}, guest: g}
}

// Start runs the guest's start functions.
func (in *PluginInstance) Start() error {
	return in.instantiate(in.guest.checked, in.guest.options.Capacity.stacks(), capi.RunStartFunctions)
}

// CallCoreExport calls a core module's function, whose results replace its arguments in values. hasExited says that one
// without results has ended the guest with the exit code 0, which is how a command returns.
func (in *PluginInstance) CallCoreExport(f *component.CoreFunc, values *capi.CoreValues) (hasExited bool, _ error) {
	_, err := in.core.CallForAll(f.Extern, values[:len(f.Signature.Params())], values)
	// Only the guest's own exit counts, and not one that is wrapped in a host function's error.
	if exit, isExit := errors.Unwrap(err).(*wasi.ExitError); isExit && exit.Code == 0 && f.Signature.Results() == "" { //nolint:errorlint // See above.
		return true, nil
	}
	return false, err
}

// Memory returns a core module's exported memory, which is valid until the guest next runs or is freed.
func (in *PluginInstance) Memory() []byte { return in.core.Memory(0) }

// Explain adds to a failure the limit that may have caused it.
func (in *PluginInstance) Explain(failure error) error {
	if _, isLarge := errors.AsType[abi.LargeCallError](failure); isLarge {
		return fmt.Errorf("%w; raise %s", failure, mention.Setting("max-body"))
	}
	return in.blameMemory(in.guest.checked, failure)
}

// Free closes the instance. It must be called once, when the instance is not running. It returns the closers of the program's
// resources that the guest still had, for the caller to run.
func (in *PluginInstance) Free() (closers []func()) {
	in.EndCall()
	in.Closers = &closers
	in.close()
	return closers
}
