package guest

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// ErrNoExport reports a name that is none of a guest's functions.
var ErrNoExport = errors.New("exports no such function")

// A NameError is for a name that means no function, or several. After its first line it lists the choices.
type NameError struct{ error }

func (e NameError) Unwrap() error { return e.error }

// listChoices writes a line for each of the first choices.
func listChoices[T any](choices []T, describe func(T) string) string {
	const shown = 200
	var text strings.Builder
	for _, choice := range choices[:min(len(choices), shown)] {
		text.WriteString("\n\t" + describe(choice))
	}
	if len(choices) > shown {
		fmt.Fprintf(&text, "\n\tand %d more", len(choices)-shown)
	}
	return text.String()
}

func noExport(name, choices string) error {
	if choices == "" {
		return fmt.Errorf("%w as %q, nor any other", ErrNoExport, name)
	}
	return NameError{fmt.Errorf("%w as %q; it has:%s", ErrNoExport, name, choices)}
}

func findExport(plan *component.Plan, name string, binder *wit.Binder) (lift int, _ component.FuncType, _ error) {
	describe := func(export component.Export) string {
		return fmt.Sprintf("%.200s: %s", export.Name, binder.SpellInFull(plan.Lifts[export.Lift].Type))
	}
	switch found := plan.FindExports(name); {
	case len(found) == 1:
		return found[0].Lift, plan.Lifts[found[0].Lift].Type, nil
	case len(found) > 1:
		return 0, component.FuncType{}, NameError{fmt.Errorf("exports several functions called %q; name one in full:%s", name, listChoices(found, describe))}
	}
	return 0, component.FuncType{}, noExport(name, listChoices(plan.Exports, describe))
}

func findCoreExport(funcs []component.CoreFunc, name string) (component.CoreFunc, error) {
	at := slices.IndexFunc(funcs, func(f component.CoreFunc) bool { return f.Name == name })
	switch {
	case at < 0: // Unlike a component's, these names may hold any text.
		return component.CoreFunc{}, noExport(name, listChoices(funcs, func(f component.CoreFunc) string { return fmt.Sprintf("%.200q: %.400s", f.Name, f.Signature) }))
	case funcs[at].Extern == component.None:
		return component.CoreFunc{}, fmt.Errorf("exports %q with the type %.400s, and only up to %d numbers can pass each way", name, funcs[at].Signature, component.MaxCoreValues)
	}
	return funcs[at], nil
}
