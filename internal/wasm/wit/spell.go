package wit

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
)

// maxSpelling bounds a type's text. Its names are a guest's, and written out it can be exponentially large.
const maxSpelling = 4 << 10

// A speller writes types for people, in WIT or in Go.
type speller struct {
	strings.Builder
	resource func(index int) (name, goType string)
	// named are the types that have been written by their names, in order.
	named []*component.Type
}

func (b *Binder) spelling(write func(*speller)) string {
	s := &speller{resource: b.Resource}
	if s.resource == nil {
		s.resource = func(int) (string, string) { return "resource", "" }
	}
	if write(s); s.Len() > maxSpelling {
		return s.String()[:maxSpelling] + "..."
	}
	return s.String()
}

// each writes count items with a separator between them.
func (s *speller) each(count int, open, separator, end string, item func(int)) {
	s.WriteString(open)
	for i := 0; i < count && s.Len() <= maxSpelling; i++ {
		if i > 0 {
			s.WriteString(separator)
		}
		item(i)
	}
	s.WriteString(end)
}

func spellGo(goType reflect.Type) string {
	if goType == unitType {
		return "no value"
	}
	return goType.String()
}

// SpellType writes a type as WIT does. One that has a name is written as its definition.
func (b *Binder) SpellType(t *component.Type) string {
	if t == nil {
		return "no value"
	}
	return b.spelling(func(s *speller) { s.structure(t) })
}

// Spell writes a function's type as WIT does.
func (b *Binder) Spell(t component.FuncType) string {
	return b.spelling(func(s *speller) { s.function(t) })
}

// SpellInFull is [Binder.Spell], followed by the definition of each type that it names.
func (b *Binder) SpellInFull(t component.FuncType) string {
	return b.spelling(func(s *speller) {
		s.function(t)
		for i, separator := 0, ", with "; i < len(s.named) && s.Len() <= maxSpelling; i, separator = i+1, ", " {
			s.WriteString(separator)
			s.structure(s.named[i]) // This may name more.
		}
	})
}

func (s *speller) function(t component.FuncType) {
	if t.Async {
		s.WriteString("async ")
	}
	names := t.ParamNames
	s.each(len(t.Params.Elems), "func(", ", ", ")", func(i int) {
		if name, rest, _ := strings.Cut(names, " "); name != "" {
			s.WriteString(name + ": ")
			names = rest
		}
		s.wit(t.Params.Elems[i])
	})
	for _, result := range t.Results.Elems {
		s.WriteString(" -> ")
		s.wit(result)
	}
}

func (s *speller) wit(t *component.Type) {
	switch {
	case t == nil:
		s.WriteString("_")
	case t.Name == "":
		s.structure(t)
	default:
		if s.WriteString(t.Name); !slices.Contains(s.named, t) {
			s.named = append(s.named, t)
		}
	}
}

func (s *speller) structure(t *component.Type) {
	elems := t.Elems
	switch t.Kind {
	case component.Own:
		name, _ := s.resource(t.Resource)
		s.WriteString(name)
		return
	case component.Borrow:
		name, _ := s.resource(t.Resource)
		s.WriteString("borrow<" + name + ">")
		return
	case component.Record, component.Variant, component.Enum, component.Flags:
		s.each(len(t.Labels), strings.TrimSpace(t.Kind.String()+" "+t.Name)+" { ", ", ", " }", func(i int) {
			s.WriteString(t.Labels[i])
			if t.Kind == component.Record {
				s.each(1, ": ", "", "", func(int) { s.wit(elems[i]) })
			} else if t.Kind == component.Variant && elems[i] != nil {
				s.each(1, "(", "", ")", func(int) { s.wit(elems[i]) })
			}
		})
		return
	case component.Option:
		elems = elems[1:]
	}
	for len(elems) > 0 && elems[len(elems)-1] == nil {
		elems = elems[:len(elems)-1]
	}
	if s.WriteString(t.Kind.String()); len(elems) > 0 {
		s.each(len(elems), "<", ", ", ">", func(i int) { s.wit(elems[i]) })
	}
}

// Suggest writes a Go signature that fits a function's type, as an import and as an export.
func (b *Binder) Suggest(t component.FuncType) string {
	return b.spelling(func(s *speller) {
		s.each(len(t.Params.Elems), "func(context.Context", "", ") ", func(i int) {
			s.WriteString(", ")
			s.goType(t.Params.Elems[i])
		})
		if value := valueOf(t); value == nil {
			s.WriteString("error")
		} else {
			s.each(1, "(", "", ", error)", func(int) { s.goType(value) })
		}
	})
}

// valueOf returns the type of what a Go function returns before its error, or nil.
func valueOf(t component.FuncType) (value *component.Type) {
	for _, value = range t.Results.Elems {
		if value.Kind == component.Result && !Holds(value.Elems[1], isHandle) {
			value = value.Elems[0]
		}
	}
	return value
}

func (s *speller) goType(t *component.Type) {
	fields := func(count int, name func(int) string, field func(int)) {
		s.each(count, "struct{ ", "; ", " }", func(i int) {
			s.WriteString(name(i) + " ")
			field(i)
		})
	}
	label := func(i int) string { return exportedName(labelsOf(t)[i]) }
	switch t.Kind {
	case component.Char:
		s.WriteString("rune")
	case component.Enum:
		s.WriteString("string")
	case component.List:
		if t.Elems[0].Kind == component.U8 {
			s.WriteString("[]byte")
		} else {
			s.WriteString("[]")
			s.goType(t.Elems[0])
		}
	case component.Record:
		fields(len(t.Elems), label, func(i int) { s.goType(t.Elems[i]) })
	case component.Tuple:
		fields(len(t.Elems), func(i int) string { return fmt.Sprint("F", i) }, func(i int) { s.goType(t.Elems[i]) })
	case component.Flags:
		fields(len(t.Labels), label, func(int) { s.WriteString("bool") })
	case component.Variant, component.Result:
		fields(len(t.Elems), label, func(i int) { s.optionalGoType(t.Elems[i]) })
	case component.Option:
		s.optionalGoType(t.Elems[1])
	case component.Own, component.Borrow:
		_, goType := s.resource(t.Resource)
		s.WriteString(goType)
	case component.Stream, component.Future:
		if IsByteStream(t) {
			s.WriteString("io.Reader")
		} else {
			s.WriteString("/* unsupported */")
		}
	default:
		s.WriteString(primitiveTypes[t.Kind].String())
	}
}

func (s *speller) optionalGoType(t *component.Type) {
	switch {
	case t == nil:
		s.WriteString("bool")
	case isHandle(t):
		s.goType(t)
	default:
		s.WriteString("*")
		s.goType(t)
	}
}

// IsByteStream reports whether a type is stream<u8>.
func IsByteStream(t *component.Type) bool {
	return t.Kind == component.Stream && t.Elems[0] != nil && t.Elems[0].Kind == component.U8
}

// exportedName turns max-size into MaxSize.
func exportedName(label string) string {
	var name strings.Builder
	for word := range strings.SplitSeq(label, "-") {
		if word != "" {
			name.WriteString(strings.ToUpper(word[:1]) + word[1:])
		}
	}
	return name.String()
}
