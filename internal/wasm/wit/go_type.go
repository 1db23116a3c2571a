package wit

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
)

// Package reflect writes out the name of each type that it makes, and keeps it for good. A component's type can be exponentially
// large in that form, so one type's name is bounded, and so are those of a plan together.
const (
	maxGoTypeText, maxGoTypesText = 256 << 10, 32 << 20
	// maxGoParams is what [reflect.FuncOf] takes, less a context, a value and an error.
	maxGoParams = 125
)

// GoTypes makes the Go types that [Binder.Suggest] writes, for the functions of one plan. It is not safe for concurrent use.
type GoTypes struct {
	// Handle returns the type for a handle, a stream or a future, or nil if there is none.
	Handle func(*component.Type) reflect.Type

	known map[*component.Type]reflect.Type
	spent int
}

// Func returns a function type that fits t, as an import and as an export. It returns nil if there is none, or if it is too large.
func (g *GoTypes) Func(t component.FuncType) (fn reflect.Type) {
	if len(t.Params.Elems) > maxGoParams {
		return nil
	}
	_ = attempt(func() {
		in, out := []reflect.Type{contextType}, []reflect.Type{errorType}
		for _, param := range t.Params.Elems {
			in = append(in, g.of(param))
		}
		if value := valueOf(t); value != nil {
			out = []reflect.Type{g.of(value), errorType}
		}
		g.spend(0, append(in, out...)...)
		fn = reflect.FuncOf(in, out, false)
	})
	return fn
}

// spend must come before a type is made from parts. text is how much it adds to their names.
func (g *GoTypes) spend(text int, parts ...reflect.Type) {
	for _, part := range parts {
		text += len(part.String()) + len("; ")
	}
	if text > maxGoTypeText || g.spent+text > maxGoTypesText {
		refuse("the type is too large")
	}
	g.spent += text
}

func (g *GoTypes) of(t *component.Type) reflect.Type {
	if g.known == nil {
		g.known = map[*component.Type]reflect.Type{}
	}
	if _, isKnown := g.known[t]; !isKnown {
		g.known[t] = nil // It stays so if the type is refused.
		g.known[t] = g.build(t)
	}
	if g.known[t] == nil {
		refuse("the type has none in Go")
	}
	return g.known[t]
}

func (g *GoTypes) build(t *component.Type) reflect.Type {
	elem := func(i int) reflect.Type { return g.of(t.Elems[i]) }
	switch t.Kind {
	case component.Enum:
		return primitiveTypes[component.String]
	case component.List:
		g.spend(0, elem(0))
		return reflect.SliceOf(elem(0))
	case component.Record:
		return g.structOf(t.Labels, elem)
	case component.Tuple:
		labels := make([]string, len(t.Elems))
		for i := range labels {
			labels[i] = fmt.Sprint("f", i)
		}
		return g.structOf(labels, elem)
	case component.Flags:
		return g.structOf(t.Labels, func(int) reflect.Type { return g.optional(nil) })
	case component.Variant, component.Result:
		return g.structOf(labelsOf(t), func(i int) reflect.Type { return g.optional(t.Elems[i]) })
	case component.Option:
		return g.optional(t.Elems[1])
	case component.Own, component.Borrow, component.Stream, component.Future:
		return g.Handle(t)
	}
	return primitiveTypes[t.Kind]
}

// optional returns the type that [Binder.optional] takes.
func (g *GoTypes) optional(payload *component.Type) reflect.Type {
	switch {
	case payload == nil:
		return primitiveTypes[component.Bool]
	case isHandle(payload):
		return g.of(payload)
	}
	g.spend(0, g.of(payload))
	return reflect.PointerTo(g.of(payload))
}

func (g *GoTypes) structOf(labels []string, typeOf func(int) reflect.Type) reflect.Type {
	fields, parts, text := make([]reflect.StructField, len(labels)), make([]reflect.Type, len(labels)), 0
	isTaken := map[string]bool{}
	for i, label := range labels {
		parts[i] = typeOf(i)
		fields[i] = reflect.StructField{Name: exportedName(label), Type: parts[i]}
		if folded := strings.ToLower(fields[i].Name); isTaken[folded] { // a-1 and a1 are two labels, and one name.
			fields[i].Name, fields[i].Tag = fmt.Sprint(fields[i].Name, "_", i), reflect.StructTag(fmt.Sprintf("wit:%q", label))
		} else {
			isTaken[folded] = true
		}
		text += len(fields[i].Name) + len(fields[i].Tag)
	}
	g.spend(text, parts...)
	return reflect.StructOf(fields)
}
