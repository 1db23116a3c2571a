package link

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// CommandInterface is the one through which a command is run.
const CommandInterface = "wasi:cli/run"

// A Linked component has had its imports and its entry points checked.
type Linked struct {
	*abi.Linked
	// Extension is nil unless the terms had Imports.
	Extension *extension.Imports
	// Handle, Run and Cron are the lifts of the entry points, or [component.None].
	Handle, Run, Cron int
	// Serve is that of the version that Handle belongs to.
	Serve func(h *wasi.Host, handle int) error
}

// Terms say what a guest may import besides WASI.
type Terms struct {
	// StubImports accepts imports that nobody provides. Calling one traps.
	StubImports bool
	// Imports are the functions of a Go program. If they are not nil, errors are worded for its author.
	Imports extension.Functions
	// IsPlugin makes each of a core module's functions callable, in place of its entry point.
	IsPlugin bool
}

// Link returns why the host cannot run a component with these exports, if it cannot. Of two
// versions of an entry point it takes the newer.
func Link(plan *component.Plan, exports []string, terms Terms) (_ *Linked, err error) {
	l := &Linked{Handle: component.None, Run: component.None}
	var imports abi.Imports = provided()
	if terms.Imports != nil {
		if l.Extension, err = extension.Bind(imports, plan, terms.Imports); err != nil {
			return nil, err
		}
		imports = l.Extension
	}
	if terms.StubImports {
		imports = stubbed{imports}
	}
	linked, err := abi.Link(plan, imports)
	if missing, ok := errors.AsType[*abi.MissingError](err); ok && l.Extension != nil {
		err = cmp.Or(checkReleases(exports), l.Extension.Missing(missing.Names))
	} else if ok {
		err = cmp.Or(checkReleases(exports), notProvided(spellMissing(missing.Names), true))
	}
	if err != nil {
		return nil, err
	}
	l.Linked = linked
	var handleErr, runErr error
	for _, v := range provided().versions {
		if l.Handle == component.None {
			l.Serve = v.Serve
			l.Handle, handleErr = entryPoint(linked, plan, component.Name{Interface: v.Handler + v.Name, Item: "handle"}, v.Handle)
		}
		if l.Run == component.None {
			l.Run, runErr = entryPoint(linked, plan, component.Name{Interface: CommandInterface + v.Name, Item: "run"}, v.Run)
		}
	}
	// A plugin may have a function of this name and of any type, so one that differs is just not that entry point.
	if l.Cron, err = entryPoint(linked, plan, component.Name{Item: CronExport}, handleCronEvent); err != nil {
		l.Cron = component.None
	}
	if l.Handle == component.None && l.Run == component.None {
		return l, checkReleases(exports)
	}
	return l, errors.Join(handleErr, runErr)
}

// checkReleases refuses a pre-release of an interface whose release the host has.
func checkReleases(names []string) error {
	for _, name := range names {
		if err := checkRelease(name); err != nil {
			return err
		}
	}
	return nil
}

func checkRelease(name string) error {
	r := provided()
	for _, v := range r.versions {
		base, patch, _ := strings.Cut(name, series(v))
		patch, _, _ = strings.Cut(patch, "+")
		_, isImport := r.interfaces[base+v.Name]
		if strings.Contains(patch, "-") && !strings.Contains(patch, "#") && r.canonical(name) == name && (isImport || base == v.Handler || base == CommandInterface) {
			return fmt.Errorf("uses %s, a release candidate, where runner provides %s%sx; build it with a newer toolchain", name, base, series(v))
		}
	}
	return nil
}

func entryPoint(linked *abi.Linked, plan *component.Plan, name component.Name, declared any) (lift int, err error) {
	for _, export := range plan.Exports {
		if provided().canonical(export.Name.Interface) == name.Interface && export.Name.Item == name.Item {
			return export.Lift, linked.CheckExport(export, wit.Bind[*wasi.Host](declared).Type)
		}
	}
	return component.None, nil
}

// spellMissing names an interface that the host lacks altogether only once.
func spellMissing(names []component.Name) (missing []string) {
	listed := map[string]bool{}
	for _, name := range names {
		text := name.String()
		if _, known := provided().interfaces[provided().canonical(name.Interface)]; !known && name.Interface != "" {
			text = name.Interface
		}
		if !listed[text] {
			listed[text] = true
			missing = append(missing, text)
		}
	}
	return missing
}

func isHandler(name string) bool {
	return slices.ContainsFunc(provided().versions, func(v wasi.Version) bool { return provided().canonical(name) == v.Handler+v.Name })
}

func notProvided(missing []string, canStub bool) error {
	message := fmt.Sprintf("imports %s, which runner does not provide", strings.Join(missing, ", "))
	if slices.ContainsFunc(missing, isHandler) {
		message += "; it is middleware, so compose it with the app that it wraps, such as with `wac plug MIDDLEWARE --plug APP`"
	} else if canStub {
		message += "; with " + mention.Setting("stub-imports") + " it loads, and only a call to one of them fails"
	}
	if err := checkReleases(missing); err != nil {
		message += "; it " + err.Error()
	}
	return errors.New(message)
}
