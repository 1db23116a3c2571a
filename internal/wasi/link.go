package wasi

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/component"
	"github.com/runner/runner/internal/wit"
)

// The interfaces through which a component is started.
const (
	HandlerInterface = "wasi:http/incoming-handler"
	CommandInterface = "wasi:cli/run"
)

// A Linked component has had its imports and its entry points checked.
type Linked struct {
	*abi.Linked
	// Handle and Run are the lifts of the entry points, or [component.None].
	Handle, Run int
}

// Link returns why the host cannot run a component with these imports and exports, if it cannot.
func Link(plan *component.Plan, importsAndExports []string) (*Linked, error) {
	for _, name := range importsAndExports {
		if strings.HasPrefix(name, "wasi:") && strings.Contains(name, "@0.3.") {
			return nil, fmt.Errorf("a WASI 0.3 component (it uses %s), which runner does not support; build it for WASI 0.2", name)
		}
	}
	linked, err := abi.Link(plan, provided())
	if missing, ok := errors.AsType[*abi.MissingError](err); ok {
		return nil, notProvided(spellMissing(missing.Names))
	}
	if err != nil {
		return nil, err
	}
	type handle = func(wit.Own[*incomingRequest], wit.Own[*responseOutparam])
	l := &Linked{Linked: linked}
	var handleErr, runErr error
	l.Handle, handleErr = entryPoint[handle](linked, plan, HandlerInterface, "handle")
	l.Run, runErr = entryPoint[func() status](linked, plan, CommandInterface, "run")
	return l, errors.Join(handleErr, runErr)
}

func entryPoint[Func any](linked *abi.Linked, plan *component.Plan, iface, function string) (lift int, err error) {
	for _, export := range plan.Exports {
		if canonical(export.Name.Interface) == iface+version && export.Name.Item == function {
			return export.Lift, linked.CheckExport(export, wit.TypeOf[Func]())
		}
	}
	return component.None, nil
}

// spellMissing names an interface that the host lacks altogether only once.
func spellMissing(names []component.Name) (missing []string) {
	listed := map[string]bool{}
	for _, name := range names {
		text := name.String()
		if _, known := provided().interfaces[canonical(name.Interface)]; !known && name.Interface != "" {
			text = name.Interface
		}
		if !listed[text] {
			listed[text] = true
			missing = append(missing, text)
		}
	}
	return missing
}

func notProvided(missing []string) error {
	const shown = 5
	if len(missing) > shown {
		missing = append(missing[:shown], fmt.Sprintf("and %d more", len(missing)-shown))
	}
	return fmt.Errorf("imports %s, which runner does not provide", strings.Join(missing, ", "))
}

// CheckCoreImports returns why preview 1 does not meet a core module's imports, if it does not.
func CheckCoreImports(imports []component.CoreImport) error {
	var missing []string
	var wrongType error
	core := provided().core
	for _, imported := range imports {
		at := slices.IndexFunc(core, func(f preview1Func) bool { return f.name == imported.Name })
		name := imported.Module + "." + imported.Name
		switch {
		case imported.Module != preview1Module || at < 0 || imported.Signature == "":
			missing = append(missing, name)
		case imported.Signature != core[at].signature():
			wrongType = fmt.Errorf("imports %s with the wrong type: it has %s where runner has %s", name, imported.Signature, core[at].signature())
		}
	}
	if missing != nil {
		return notProvided(missing)
	}
	return wrongType
}
