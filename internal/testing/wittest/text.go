package wittest

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
)

// RandomText returns a value of a type in WAVE, in any of the ways that it can be written.
func RandomText(r *rand.Rand, t *component.Type) string {
	join := func(open, end string, items []string) string {
		if len(items) > 0 {
			end = Pick(r, "", ",", " // a comment\n") + end
		}
		return open + strings.Join(items, Pick(r, ",", " , ")) + end
	}
	var items []string
	switch bits := 8 * t.Size; t.Kind {
	case component.Bool:
		return Pick(r, "true", "false")
	case component.U8, component.U16, component.U32, component.U64:
		return fmt.Sprint(Pick(r, r.Uint64(), 1<<64-1, 0) >> (64 - bits))
	case component.S8, component.S16, component.S32, component.S64:
		return fmt.Sprint(Pick(r, int64(r.Uint64()), -1<<63) >> (64 - bits))
	case component.F32, component.F64:
		return Pick(r, fmt.Sprint(r.NormFloat64()), fmt.Sprintf("%de%d", r.IntN(99), r.IntN(80)-40), "nan", "inf", "-inf", "-0.0", "7")
	case component.Char:
		return quoted(r, "'", Text(r, 1))
	case component.String:
		return Pick(r, quoted(r, `"`, Text(r, r.IntN(8))), `"\t\\\"\'\r\n"`, "\"\"\"\n   two \"\\u{41}\r\n  lines\n  \"\"\"")
	case component.List:
		for range r.IntN(4) {
			items = append(items, RandomText(r, t.Elems[0]))
		}
		return join("[", "]", items)
	case component.Tuple:
		for _, elem := range t.Elems {
			items = append(items, RandomText(r, elem))
		}
		return join("(", ")", items)
	case component.Record:
		for _, i := range r.Perm(len(t.Elems)) {
			if t.Elems[i].Kind != component.Option || r.IntN(2) == 0 {
				items = append(items, Pick(r, "", "%")+t.Labels[i]+": "+RandomText(r, t.Elems[i]))
			}
		}
		if items == nil {
			return "{:}"
		}
		return join("{", "}", items)
	case component.Flags:
		for _, i := range r.Perm(len(t.Labels))[:r.IntN(len(t.Labels)+1)] {
			items = append(items, t.Labels[i])
		}
		return join("{", "}", items)
	}
	return randomCase(r, t)
}

func randomCase(r *rand.Rand, t *component.Type) string {
	index := r.IntN(len(t.Elems))
	var name string
	switch t.Kind {
	case component.Option:
		name = []string{"none", "some"}[index]
	case component.Result:
		name = []string{"ok", "err"}[index]
	default:
		name = "%" + t.Labels[index]
	}
	payload := t.Elems[index]
	switch {
	case payload == nil:
		return name
	case (name == "some" || name == "ok") && payload.Kind != component.Option && payload.Kind != component.Result && r.IntN(2) == 0:
		return RandomText(r, payload)
	}
	return name + "(" + RandomText(r, payload) + ")"
}

func quoted(r *rand.Rand, quote, text string) string {
	var written strings.Builder
	for _, char := range text {
		if char < ' ' || strings.ContainsRune(`\"'`, char) || r.IntN(4) == 0 {
			fmt.Fprintf(&written, `\u{%X}`, char)
		} else {
			written.WriteRune(char)
		}
	}
	return quote + written.String() + quote
}
