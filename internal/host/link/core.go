package link

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A Core says how a core module's imports are met.
type Core struct {
	// Stubs are the functions that it imports and the host lacks. Their ids follow those of [p1.Imports].
	Stubs []component.CoreImport
	// Plan is nil unless the module exports a handler of WASI 0.2. It then runs as a component would.
	Plan *component.Plan
}

// LinkCore returns why a core module's imports cannot be met, if they cannot. Preview 1 is there for all, and
// the interfaces of components are there for one that exports a handler. exports is as for [component.NewCorePlan].
func LinkCore(imports []component.CoreImport, exports map[string]component.Signature, stub bool) (Core, error) {
	l := coreLinker{preview1: p1.Imports(), ids: map[string]int{}}
	if err := l.startPlan(exports); err != nil {
		return Core{}, err
	}
	var wrongType error
	for _, imported := range imports {
		if err := l.add(imported); err != nil && wrongType == nil {
			wrongType = err
		}
	}
	canStub := !slices.ContainsFunc(l.stubs, func(missing component.CoreImport) bool { return missing.Signature == "" })
	if l.stubs != nil && (!stub || !canStub) {
		if at := slices.IndexFunc(l.stubs, isOfInterface); l.plan == nil && at >= 0 {
			return Core{}, fmt.Errorf("is a core module that imports %s and exports no handler of WASI 0.2; "+
				"make it a component, with the target wasm32-wasip2 or `wasm-tools component new`", l.stubs[at].Module)
		}
		return Core{}, notProvided(l.spellMissing(), canStub)
	}
	if l.plan == nil {
		return Core{Stubs: l.stubs}, wrongType
	}
	return Core{l.stubs, &l.plan.Plan}, wrongType
}

func isOfInterface(imported component.CoreImport) bool { return strings.Contains(imported.Module, ":") }

type coreLinker struct {
	preview1, stubs []component.CoreImport
	ids             map[string]int      // of the stubs, by their whole name
	plan            *component.CorePlan // nil for a module that has only preview 1
}

func (l *coreLinker) startPlan(exports map[string]component.Signature) (err error) {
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
	id := slices.IndexFunc(l.preview1, func(f component.CoreImport) bool { return f.Name == imported.Name })
	if imported.Module == p1.Module && id >= 0 && imported.Signature != "" {
		return l.addCoreCall(imported, id, l.preview1[id].Signature)
	}
	if l.plan != nil && imported.Signature != "" {
		dropped, isDrop := strings.CutPrefix(imported.Name, "[resource-drop]")
		if number, found := provided().Resource(component.Name{Interface: imported.Module, Item: dropped}); isDrop && found {
			return l.plan.Drop(imported, int(number))
		}
		if fn := provided().Func(component.Name{Interface: imported.Module, Item: imported.Name}); fn != nil {
			return l.plan.Lower(imported, fn.Type)
		}
	}
	name := imported.Module + "." + imported.Name
	id, known := l.ids[name]
	if !known {
		id, l.stubs = len(l.stubs), append(l.stubs, imported)
		l.ids[name] = id
	}
	return l.addCoreCall(imported, len(l.preview1)+id, l.stubs[id].Signature)
}

func (l *coreLinker) addCoreCall(imported component.CoreImport, id int, signature component.Signature) error {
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
	for _, stub := range l.stubs {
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
