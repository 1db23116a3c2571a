package wast

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// A choice is one case of a variant, enum, option or result.
type choice struct {
	index   int
	payload any
}

func read(v abi.Value) any {
	if v.Type == nil {
		return nil
	}
	switch v.Type.Kind {
	case component.String:
		return v.Text()
	case component.List:
		list := v.List()
		v.Charge(16 * list.Len)
		return collect(list.Len, func(i int) any { return read(list.At(i)) })
	case component.Record, component.Tuple:
		return collect(len(v.Type.Elems), func(i int) any { return read(v.Field(i)) })
	case component.Variant, component.Enum, component.Option, component.Result:
		index, payload := v.Case()
		return choice{index, read(payload)}
	case component.Own, component.Borrow:
		return v.Resource()
	case component.Stream, component.Future:
		return v.Channel()
	case component.F32:
		return floatBits(float64(math.Float32frombits(uint32(v.Bits()))), 32)
	case component.F64:
		return floatBits(math.Float64frombits(v.Bits()), 64)
	}
	return v.Bits()
}

func write(to abi.Value, value any) {
	switch value := value.(type) {
	case uint64:
		to.SetBits(value)
	case string:
		to.SetText(value)
	case choice:
		write(to.SetCase(value.index), value.payload)
	case []any:
		part := to.Field
		if to.Type.Kind == component.List {
			part = to.SetList(len(value)).At
		}
		for i := range value {
			write(part(i), value[i])
		}
	}
}

func collect(n int, item func(int) any) []any {
	items := make([]any, n)
	for i := range items {
		items[i] = item(i)
	}
	return items
}

func floatBits(f float64, size int) uint64 {
	if math.IsNaN(f) {
		f = math.NaN()
	}
	if size == 32 {
		return uint64(math.Float32bits(float32(f)))
	}
	return math.Float64bits(f)
}

func tupleOf(t *component.Type, nodes []node) []any {
	if len(nodes) != len(t.Elems) {
		fail("%d values stand where the type has %d", len(nodes), len(t.Elems))
	}
	return collect(len(nodes), func(i int) any { return valueOf(t.Elems[i], nodes[i]) })
}

func labelIndex(t *component.Type, label node) int {
	index := slices.Index(t.Labels, label.text())
	if index < 0 {
		fail("the %s has no %s", t.Kind, label.source)
	}
	return index
}

func choiceOf(t *component.Type, index int, payload node) choice {
	if t.Elems[index] == nil && payload.source == "" {
		return choice{index: index}
	}
	return choice{index, valueOf(t.Elems[index], payload)}
}

// valueOf reads a constant such as (u32.const 1).
func valueOf(t *component.Type, n node) any {
	kind, form, _ := strings.Cut(strings.Replace(n.head(), "str.", "string.", 1), ".")
	if t == nil || kind != t.Kind.String() {
		fail("%.60s is not of the function's type", n.source)
	}
	switch t.Kind {
	case component.String:
		return n.at(1).text()
	case component.Char:
		r, _ := utf8.DecodeRuneInString(n.at(1).text())
		return uint64(r)
	case component.List:
		return collect(len(n.from(1)), func(i int) any { return valueOf(t.Elems[0], n.at(1+i)) })
	case component.Tuple:
		return tupleOf(t, n.from(1))
	case component.Record:
		fields := make([]node, len(t.Elems))
		for _, field := range n.from(1) {
			fields[labelIndex(t, field.at(1))] = node{source: field.source, children: field.from(2)}
		}
		return tupleOf(t, fields)
	case component.Variant, component.Enum:
		return choiceOf(t, labelIndex(t, n.at(1)), n.at(2))
	case component.Option, component.Result:
		return choiceOf(t, map[string]int{"some": 1, "err": 1}[form], n.at(1))
	case component.Flags:
		var bits uint64
		for _, flag := range n.from(1) {
			bits |= 1 << labelIndex(t, flag)
		}
		return bits
	}
	return numberOf(t, strings.ReplaceAll(n.at(1).source, "_", ""))
}

func numberOf(t *component.Type, text string) (bits uint64) {
	base, size := 10, 8*int(t.Size)
	if strings.Contains(text, "0x") {
		base = 0
	}
	var err error
	switch t.Kind {
	case component.Bool:
		return map[string]uint64{"true": 1}[text]
	case component.F32, component.F64:
		if strings.Contains(text, "nan") {
			text = "nan"
		} else if base == 0 && !strings.ContainsAny(text, "pP") {
			text += "p0"
		}
		var f float64
		f, err = strconv.ParseFloat(text, size)
		bits = floatBits(f, size)
	case component.S8, component.S16, component.S32, component.S64:
		var signed int64
		signed, err = strconv.ParseInt(text, base, size)
		bits = uint64(signed)
	default:
		bits, err = strconv.ParseUint(text, base, size)
	}
	if err != nil {
		fail("%w", err)
	}
	return bits
}
