package link

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A Core says how a core module's imports are met.
type Core struct {
	// Extras are the functions that it imports and runner does not answer itself. Their ids follow those of [p1.Imports].
	Extras []Extra
	// Plan is nil unless the module is a plugin, or exports a handler of WASI 0.2. It then runs as a component would.
	Plan *component.Plan
	// Funcs are a plugin's exports.
	Funcs []component.CoreFunc
}

// An Extra is a function of the Go program that embeds runner, or else a stub.
type Extra struct {
	component.CoreImport
	Call extension.CoreCall
}

// LinkCore returns why a core module's imports cannot be met, if they cannot. Preview 1 is there for all, and the
// interfaces of components are there for one that has a plan. exports is as for [component.NewCorePlan].
func LinkCore(imports []component.CoreImport, exports map[string]component.Signature, terms Terms) (Core, error) {
	l := coreLinker{terms: terms, preview1: p1.Imports(), ids: map[component.Name]int{}}
	if err := l.startPlan(exports); err != nil {
		return Core{}, err
	}
	var wrongType error
	for _, imported := range imports {
		if err := l.add(imported); err != nil && wrongType == nil {
			wrongType = err
		}
	}
	if err := l.checkMissing(); err != nil {
		return Core{}, err
	}
	if l.plan != nil {
		l.Plan = &l.plan.Plan
	}
	return l.Core, wrongType
}

func isOfInterface(imported component.CoreImport) bool { return strings.Contains(imported.Module, ":") }

type coreLinker struct {
	Core
	terms             Terms
	preview1, missing []component.CoreImport
	ids               map[component.Name]int // of the extras
	plan              *component.CorePlan
}

func (l *coreLinker) checkMissing() error {
	canStub := !slices.ContainsFunc(l.missing, func(missing component.CoreImport) bool { return missing.Signature == "" })
	switch at := slices.IndexFunc(l.missing, isOfInterface); {
	case l.missing == nil || l.terms.StubImports && canStub:
		return nil
	case l.plan == nil && at >= 0:
		return fmt.Errorf("is a core module that imports %s and exports no handler of WASI 0.2; "+
			"make it a component, with the target wasm32-wasip2 or `wasm-tools component new`", l.missing[at].Module)
	case l.terms.Imports != nil && canStub && (at < 0 || l.terms.IsPlugin):
		return extension.MissingCore(l.missing)
	}
	return notProvided(l.spellMissing(), canStub)
}

func (l *coreLinker) startPlan(exports map[string]component.Signature) (err error) {
	if l.terms.IsPlugin {
		if l.plan, err = component.NewCorePlan(exports, provided().resourceNames()); err == nil {
			l.Funcs = l.plan.AddFuncs()
		}
		return err
	}
	blocking := provided().versions[len(provided().versions)-1]
	for _, export := range slices.Sorted(maps.Keys(exports)) {
		from, item, _ := strings.Cut(export, "#")
		if item != "handle" || exports[export] == "" || provided().canonical(from) != blocking.Handler+blocking.Name {
			continue
		}
		if l.plan, err = component.NewCorePlan(exports, provided().resourceNames()); err != nil {
			return err
		}
		return l.plan.Lift(component.Name{Interface: from, Item: item}, wit.Bind[*wasi.Host](blocking.Handle).Type)
	}
	return nil
}

func (l *coreLinker) add(imported component.CoreImport) error {
	name := component.Name{Interface: imported.Module, Item: imported.Name}
	if l.plan != nil && imported.Signature != "" {
		dropped, isDrop := strings.CutPrefix(imported.Name, "[resource-drop]")
		if number, found := provided().Resource(component.Name{Interface: imported.Module, Item: dropped}); isDrop && found {
			return l.plan.Drop(imported, int(number))
		}
		if fn := provided().Func(name); fn != nil {
			return l.plan.Lower(imported, fn.Type)
		}
	}
	if id, isKnown := l.ids[name]; isKnown {
		return l.addCoreCall(imported, len(l.preview1)+id, l.Extras[id].Signature)
	}
	call, misfit := l.terms.Imports.BindCore(imported)
	id := slices.IndexFunc(l.preview1, func(f component.CoreImport) bool { return f.Name == imported.Name })
	switch {
	case call != nil:
	case misfit != nil && (l.terms.IsPlugin || !l.terms.StubImports):
		return misfit
	case misfit != nil: // A server's Imports are for all of its modules, and this one may never make the call.
		call = trapping(fmt.Errorf("the guest called a stub, because it %w", misfit))
	case imported.Module == p1.Module && id >= 0 && imported.Signature != "":
		return l.addCoreCall(imported, id, l.preview1[id].Signature)
	default:
		call, l.missing = trapping(StubError(imported.Module+"."+imported.Name)), append(l.missing, imported)
	}
	l.ids[name], l.Extras = len(l.Extras), append(l.Extras, Extra{imported, call})
	return l.addCoreCall(imported, len(l.preview1)+l.ids[name], imported.Signature)
}

func trapping(trap error) extension.CoreCall {
	return func(*wasi.Host, []byte, []uint64) uint64 { panic(trap) }
}

func (l *coreLinker) addCoreCall(imported component.CoreImport, id int, signature component.Signature) error {
	if l.plan != nil && signature != "" && !signature.IsCallable() {
		return fmt.Errorf("imports %.200s.%.200s with the type %.400s, and only up to %d numbers can pass each way", imported.Module, imported.Name, signature, component.MaxCoreValues)
	}
	if l.plan != nil {
		return l.plan.CoreCall(imported, id, signature)
	}
	if imported.Signature != signature && imported.Signature != "" && signature != "" {
		return fmt.Errorf("imports %s.%s with the wrong type: it has %s where runner has %s", imported.Module, imported.Name, imported.Signature, signature)
	}
	return nil
}

// spellMissing names an interface only once, however many of its functions are imported.
func (l *coreLinker) spellMissing() (missing []string) {
	var ofInterfaces []component.Name
	for _, stub := range l.missing {
		if !isOfInterface(stub) {
			missing = append(missing, stub.Module+"."+stub.Name)
		} else {
			ofInterfaces = append(ofInterfaces, component.Name{Interface: stub.Module, Item: stub.Name})
		}
	}
	return append(missing, spellMissing(ofInterfaces)...)
}

// CheckSpinABI refuses a guest that has only one of the entry points that Spin used before WASI 0.2.
func CheckSpinABI(exports []string) error {
	old := ""
	for _, export := range exports {
		name, _, _ := strings.Cut(export, "#")
		if isHandler(name) {
			return nil
		}
		if slices.Contains([]string{"handle-http-request", "inbound-http", "fermyon:spin/inbound-http"}, name) ||
			strings.HasPrefix(name, "wasi:http/incoming-handler@0.2.0-rc-") {
			old = name
		}
	}
	if old == "" {
		return nil
	}
	return errors.New("exports " + old + ", an interface of Spin's from before WASI 0.2, which runner does not support; " +
		"build it again with a current Spin SDK, such as Rust 3, Go 3, JavaScript 3 or Python 3, or later")
}
