package guest

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// ErrNoExport reports a name that is none of a component's functions.
var ErrNoExport = errors.New("exports no such function")

// A NameError is for a name that means no function, or several. After its first line it lists the choices.
type NameError struct{ error }

func (e NameError) Unwrap() error { return e.error }

var errNotComponent = errors.New("is a core module, and only a component's functions can be called; finish it with `wasm-tools component new`")

// A Plugin is a component whose exports are called. It is safe for concurrent use.
type Plugin struct{ guest *Guest }

// CheckPlugin is [Check] for a component whose host is not known, so any import may be one of the host's.
func CheckPlugin(loaded *artifact.Loaded, terms Terms) error {
	terms.StubImports = true
	_, err := check(loaded, terms)
	return err
}

// NewPlugin checks that loaded can be called. The options' Imports must not be nil, and the code must outlive the plugin.
func NewPlugin(loaded *artifact.Loaded, options Options) (*Plugin, error) {
	if !loaded.Component {
		return nil, errNotComponent
	}
	g, err := newGuest(loaded, options, func(checked) error { return nil })
	return &Plugin{g}, err
}

// Claims returns what an instance must be admitted with.
func (p *Plugin) Claims() []admission.Claim { return p.guest.Claims(0) }

// Imports returns what binds Go types to the component's.
func (p *Plugin) Imports() *extension.Imports { return p.guest.linked.Extension }

// Defines reports whether a resource type is the component's own.
func (p *Plugin) Defines(resource int) bool {
	return p.guest.LinkPlan.Resources[resource].Instance != component.None
}

// Export returns the lift and the type of the function that a name means.
func (p *Plugin) Export(name string) (lift int, _ component.FuncType, _ error) {
	return findExport(p.guest.LinkPlan, name, &p.Imports().Binder)
}

func findExport(plan *component.Plan, name string, binder *wit.Binder) (lift int, _ component.FuncType, _ error) {
	list := func(exports []component.Export) string {
		const shown = 200
		var text strings.Builder
		for _, export := range exports[:min(len(exports), shown)] {
			fmt.Fprintf(&text, "\n\t%.200s: %s", export.Name, binder.Spell(plan.Lifts[export.Lift].Type))
		}
		if len(exports) > shown {
			fmt.Fprintf(&text, "\n\tand %d more", len(exports)-shown)
		}
		return text.String()
	}
	switch found := plan.FindExports(name); {
	case len(found) == 1:
		return found[0].Lift, plan.Lifts[found[0].Lift].Type, nil
	case len(found) > 1:
		return 0, component.FuncType{}, NameError{fmt.Errorf("exports several functions called %q; name one in full:%s", name, list(found))}
	case len(plan.Exports) == 0:
		return 0, component.FuncType{}, fmt.Errorf("%w as %q, nor any other", ErrNoExport, name)
	}
	return 0, component.FuncType{}, NameError{fmt.Errorf("%w as %q; it has:%s", ErrNoExport, name, list(plan.Exports))}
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
	return &PluginInstance{instance{Host: wasi.NewPluginHost(ctx, stop, g.options.Grants, g.log, callBytes)}, g}
}

// Start runs the component's start functions.
func (in *PluginInstance) Start() error {
	return in.instantiate(in.guest.checked, in.guest.options.Capacity.stacks(), capi.RunStartFunctions)
}

// Explain adds to a failure the limit that may have caused it.
func (in *PluginInstance) Explain(failure error) error {
	return in.blameMemory(in.guest.checked, failure)
}

// Free closes the instance. It must be called once, when the instance is not running.
func (in *PluginInstance) Free() {
	in.EndCall()
	in.close()
}
