package wave

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// qualifiedName is wasmtime's way to write a function of an interface: a:b/c.f@1.0.0.
var qualifiedName = lazy.Regexp(`^([^.@#\[]+)\.([^.@#]+)(@.+)?$`)

// A Call is a function's name with arguments that have yet to be read.
type Call struct {
	// Name is in the form that [component.Plan.FindExports] takes.
	Name      string
	arguments scanner
}

// NameAsWritten is for a core module, in whose names a dot means nothing.
func (c Call) NameAsWritten() string { return strings.TrimSpace(c.arguments.text[:c.arguments.at]) }

// ParseCall splits text such as add(1, 2).
func ParseCall(text string) (Call, error) {
	name, _, found := strings.Cut(text, "(")
	switch {
	case !utf8.ValidString(text):
		return Call{}, errors.New("the call is not UTF-8")
	case !found || strings.TrimSpace(name) == "":
		return Call{}, fmt.Errorf("%.100q is not a call such as 'add(1, 2)'", text)
	}
	return Call{qualifiedName().ReplaceAllString(strings.TrimSpace(name), "$1$3#$2"), scanner{text, len(name)}}, nil
}

// A value is the outcome of parsing one value: a function that writes it to a guest.
type value = func(to abi.Value)

// Arguments parses the call's arguments as the parameters of t, and returns the function that writes them to a guest.
// The type guides the parsing, so the text cannot nest deeper than a type can.
func (c Call) Arguments(t component.FuncType) (fill func(params abi.Value), err error) {
	spelled := new(wit.Binder).SpellInFull(t)
	isHandle := func(t *component.Type) bool { return t.Kind >= component.Own }
	if wit.Holds(t.Params, isHandle) || wit.Holds(t.Results, isHandle) {
		return nil, fmt.Errorf("%s is a %s, and resources, streams and futures cannot be written as text", c.Name, spelled)
	}
	err = c.parse(spelled, func(p parser) { fill = p.tuple(t.Params, true) })
	return fill, err
}

// parse has read take all of the call's arguments. spelled is the function's type, for an error.
func (c Call) parse(spelled string, read func(parser)) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case syntaxError:
			err = fmt.Errorf("the arguments do not fit %s: %s: %w", c.Name, spelled, r.error)
		default:
			panic(r)
		}
	}()
	p := parser{&c.arguments}
	if read(p); p.rest() != "" {
		p.fail("expected nothing after the call")
	}
	return nil
}

type parser struct{ *scanner }

func (p parser) value(t *component.Type) value {
	switch t.Kind {
	case component.Bool:
		return bits(uint64(p.label("bool", []string{"false", "true"}, true)))
	case component.Char:
		start := p.at
		text := []rune(p.quoted("'"))
		if len(text) != 1 {
			p.at = start
			p.fail("expected one character")
		}
		return bits(uint64(text[0]))
	case component.String:
		text := p.string()
		return func(to abi.Value) { to.SetText(text) }
	case component.List:
		return p.list(t.Elems[0])
	case component.Tuple:
		return p.tuple(t, false)
	case component.Record:
		return p.record(t)
	case component.Flags:
		return p.flags(t)
	case component.Variant, component.Enum, component.Option, component.Result:
		return p.choice(t)
	}
	return bits(p.number(t))
}

func bits(n uint64) value { return func(to abi.Value) { to.SetBits(n) } }

func (p parser) string() string {
	if strings.HasPrefix(p.rest(), tripleQuote) {
		return p.multiline()
	}
	return p.quoted(`"`)
}

func (p parser) number(t *component.Type) (bits uint64) {
	text, size := numberPattern().FindString(p.rest()), 8*int(t.Size)
	var err error
	switch t.Kind {
	case component.F32, component.F64:
		var f float64
		if f, err = strconv.ParseFloat(text, size); errors.Is(err, strconv.ErrRange) {
			err = nil // It is infinite, as in wasmtime.
		}
		if bits = math.Float64bits(f); size == 32 {
			bits = uint64(math.Float32bits(float32(f)))
		}
	case component.S8, component.S16, component.S32, component.S64:
		var signed int64
		signed, err = strconv.ParseInt(text, 10, size)
		bits = uint64(signed)
	default:
		bits, err = strconv.ParseUint(text, 10, size)
	}
	if err != nil {
		p.fail("expected a number that fits %s", t.Kind)
	}
	p.at += len(text)
	return bits
}

// label reads one of labels and returns its index. A label may have a % before it, unless the labels are keywords.
func (p parser) label(of string, labels []string, areKeywords bool) int {
	text := p.peekLabel()
	name := text
	if !areKeywords {
		name = strings.TrimPrefix(text, "%")
	}
	index := slices.Index(labels, name)
	if index < 0 {
		p.fail("expected one of the %s's %.200s", of, strings.Join(labels, ", "))
	}
	p.at += len(text)
	return index
}

func (p parser) list(elem *component.Type) value {
	var items []value
	p.expect("[")
	p.each("]", func() { items = append(items, p.value(elem)) })
	return func(to abi.Value) {
		list := to.SetList(len(items))
		for i, write := range items {
			write(list.At(i))
		}
	}
}

// fields returns the record or tuple with the given fields. With mayOmit, an option that was left out is none. Any
// other missing field is an error.
func (p parser) fields(t *component.Type, given []value, mayOmit bool) value {
	for i, elem := range t.Elems {
		switch {
		case given[i] != nil:
		case mayOmit && elem.Kind == component.Option:
			given[i] = func(to abi.Value) { to.SetCase(0) }
		case t.Kind == component.Record:
			p.fail("the field %.100s is missing", t.Labels[i])
		default:
			p.fail("expected %d values, and found %d", len(t.Elems), i)
		}
	}
	return func(to abi.Value) {
		for i, write := range given {
			write(to.Field(i))
		}
	}
}

func (p parser) tuple(t *component.Type, mayOmit bool) value {
	given, count := make([]value, len(t.Elems)), 0
	p.expect("(")
	p.each(")", func() {
		if count == len(given) {
			p.fail("expected only %d values", count)
		}
		given[count] = p.value(t.Elems[count])
		count++
	})
	return p.fields(t, given, mayOmit)
}

func (p parser) record(t *component.Type) value {
	given := make([]value, len(t.Elems))
	if p.expect("{"); p.skip(":") {
		p.expect("}")
		return p.fields(t, given, true)
	}
	p.each("}", func() {
		index := p.label("record", t.Labels, false)
		if given[index] != nil {
			p.fail("the field %.100s is given twice", t.Labels[index])
		}
		p.expect(":")
		given[index] = p.value(t.Elems[index])
	})
	return p.fields(t, given, true)
}

func (p parser) flags(t *component.Type) value {
	var set uint64
	p.expect("{")
	p.each("}", func() {
		index := p.label("flags", t.Labels, false)
		if set>>index&1 == 1 {
			p.fail("the flag %.100s is given twice", t.Labels[index])
		}
		set |= 1 << index
	})
	return bits(set)
}

// choice reads a variant, an enum, an option or a result. A some or an ok may be written as its bare payload.
func (p parser) choice(t *component.Type) value {
	isWrapper := func(t *component.Type) bool { return t.Kind == component.Option || t.Kind == component.Result }
	index := 0
	if t.Kind == component.Option {
		index = 1
	}
	var payload value
	switch next := p.peekLabel(); {
	case isWrapper(t) && !slices.Contains(casesOf(t), next) && t.Elems[index] != nil && !isWrapper(t.Elems[index]):
		payload = p.value(t.Elems[index])
	case !isWrapper(t) && slices.Contains(keywords, next):
		p.fail("a case that is called %s is written %%%[1]s", next)
	default:
		if index = p.label(t.Kind.String(), casesOf(t), isWrapper(t)); t.Elems[index] != nil {
			p.expect("(")
			payload = p.value(t.Elems[index])
			p.expect(")")
		}
	}
	return func(to abi.Value) {
		if place := to.SetCase(index); payload != nil {
			payload(place)
		}
	}
}
