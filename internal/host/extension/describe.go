package extension

import (
	"io"
	"reflect"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// maxDescriptions bounds the text of all of a plan's function types together, and leastDescription is what each gets in any case.
const maxDescriptions, leastDescription = 16 << 20, 80

// A Func describes an export or an import. plugin.Func says what its fields hold.
type Func struct {
	Name, WIT string
	Type      reflect.Type
}

// Describe lists the plan's exports, and those of its imports that are not runner's to provide. guestResource is the Go type of
// a handle to a resource that the guest defines.
func (im *Imports) Describe(guestResource reflect.Type) (exports, imports []Func) {
	types := wit.GoTypes{Handle: func(t *component.Type) reflect.Type { return im.handleType(t, guestResource) }}
	room := max(maxDescriptions/max(len(im.plan.Exports)+len(im.plan.Imports), 1), leastDescription)
	describe := func(name component.Name, t component.FuncType) Func {
		text := im.Binder.Spell(t)
		if len(text) > room {
			text = strings.Clone(text[:room]) + "..."
		}
		return Func{name.String(), text, types.Func(t)}
	}
	for _, export := range im.plan.Exports {
		exports = append(exports, describe(export.Name, im.plan.Lifts[export.Lift].Type))
	}
	for _, imported := range im.plan.Imports {
		if im.replaces(imported.Name) || im.ours.Func(imported.Name) == nil {
			imports = append(imports, describe(imported.Name, imported.Type))
		}
	}
	return exports, imports
}

// handleType returns a type that [Imports.handleCodec] takes, or nil.
func (im *Imports) handleType(t *component.Type, guestResource reflect.Type) reflect.Type {
	switch {
	case wit.IsByteStream(t):
		return reflect.TypeFor[io.Reader]()
	case t.Kind == component.Stream || t.Kind == component.Future:
		return nil
	case im.plan.Resources[t.Resource].Instance != component.None:
		return guestResource
	case !im.isPrograms(t.Resource):
		return nil
	case im.resources.goTypes[t.Resource] != nil:
		return im.resources.goTypes[t.Resource]
	}
	return reflect.TypeFor[any]()
}
