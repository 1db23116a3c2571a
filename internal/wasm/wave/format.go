// Package wave reads and writes component values in WAVE, the text form that `wasmtime run --invoke` uses.
//
// [ParseCall] splits off a function's name, and [Call.Arguments] then reads the rest as that function's type directs.
// All of the text is read before anything is written to the guest, so a syntax error never leaves a call half made.
// [Results] and [Excerpt] write values straight from the guest's memory, up to a limit. Resources, streams and futures
// have no text form.
package wave

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// maxResults bounds the text of a call's results. Lists can share their memory, so a small guest could make any amount.
const maxResults = 512 << 20

// keywords need a % before them where they name a case.
var keywords = []string{"true", "false", "inf", "nan", "some", "none", "ok", "err"}

// Results returns the text of a call's results, which hold no handles. It traps if that is too long.
func Results(tuple abi.Value) []byte {
	w := &writer{limit: maxResults}
	if len(tuple.Type.Elems) == 1 {
		tuple = tuple.Field(0)
	}
	if w.value(tuple); w.isFull() {
		panic(fmt.Errorf("the result is longer than %d MiB as text", maxResults>>20))
	}
	return w.text
}

// Excerpt returns the text of a value that holds no handles, cut off after about limit bytes.
func Excerpt(v abi.Value, limit int) string {
	w := &writer{limit: limit}
	if w.value(v); w.isFull() {
		return strings.ToValidUTF8(string(w.text[:limit]), "") + "..."
	}
	return string(w.text)
}

type writer struct {
	text  []byte
	limit int
}

func (w *writer) isFull() bool { return len(w.text) > w.limit }

func (w *writer) write(text string) { w.text = append(w.text, text...) }

func (w *writer) each(count int, open, end string, item func(int)) {
	w.write(open)
	for i := 0; i < count && !w.isFull(); i++ {
		if i > 0 {
			w.write(", ")
		}
		item(i)
	}
	w.write(end)
}

// casesOf returns the names of the cases of a variant, enum, option or result.
func casesOf(t *component.Type) []string {
	switch t.Kind {
	case component.Option:
		return []string{"none", "some"}
	case component.Result:
		return []string{"ok", "err"}
	}
	return t.Labels
}

func (w *writer) value(v abi.Value) {
	switch t := v.Type; t.Kind {
	case component.Bool:
		w.text = strconv.AppendBool(w.text, v.Bits() == 1)
	case component.S8, component.S16, component.S32, component.S64:
		w.text = strconv.AppendInt(w.text, int64(v.Bits()), 10)
	case component.U8, component.U16, component.U32, component.U64:
		w.text = strconv.AppendUint(w.text, v.Bits(), 10)
	case component.F32:
		w.float(float64(math.Float32frombits(uint32(v.Bits()))), 32)
	case component.F64:
		w.float(math.Float64frombits(v.Bits()), 64)
	case component.Char:
		w.quoted("'", string(rune(v.Bits())))
	case component.String:
		w.quoted(`"`, v.Text())
	case component.List:
		list := v.List()
		w.each(list.Len, "[", "]", func(i int) { w.value(list.At(i)) })
	case component.Tuple:
		w.each(len(t.Elems), "(", ")", func(i int) { w.value(v.Field(i)) })
	case component.Record:
		w.record(v)
	case component.Flags:
		set := indicesWhere(len(t.Labels), func(i int) bool { return v.Bits()>>i&1 == 1 })
		w.each(len(set), "{", "}", func(i int) { w.write(t.Labels[set[i]]) })
	default:
		index, payload := v.Case()
		if len(t.Labels) > 0 && slices.Contains(keywords, t.Labels[index]) {
			w.write("%")
		}
		if w.write(casesOf(t)[index]); payload.Type != nil {
			w.each(1, "(", ")", func(int) { w.value(payload) })
		}
	}
}

func indicesWhere(count int, holds func(int) bool) (indices []int) {
	for i := range count {
		if holds(i) {
			indices = append(indices, i)
		}
	}
	return indices
}

// record writes a record, and leaves out the fields that are none.
func (w *writer) record(v abi.Value) {
	shown := indicesWhere(len(v.Type.Elems), func(i int) bool {
		if v.Type.Elems[i].Kind != component.Option {
			return true
		}
		index, _ := v.Field(i).Case()
		return index == 1
	})
	if shown == nil {
		w.write("{:}")
		return
	}
	w.each(len(shown), "{", "}", func(i int) {
		w.write(v.Type.Labels[shown[i]] + ": ")
		w.value(v.Field(shown[i]))
	})
}

func (w *writer) float(f float64, size int) {
	switch {
	case math.IsNaN(f):
		w.write("nan")
	case math.IsInf(f, 1):
		w.write("inf")
	case math.IsInf(f, -1):
		w.write("-inf")
	default:
		w.text = strconv.AppendFloat(w.text, f, 'f', -1, size)
	}
}

// escaped are the characters with an escape of one letter, and escapes are those letters.
const escaped, escapes = "\\\"'\t\r\n", `\"'trn`

// quoted writes text between quotes. It escapes whatever a terminal would not show as a character of its own.
func (w *writer) quoted(quote, text string) {
	w.write(quote)
	for _, char := range text {
		switch at := strings.IndexRune(escaped, char); {
		case w.isFull():
			return
		case at >= 0:
			w.text = append(w.text, '\\', escapes[at])
		case !unicode.IsPrint(char) || unicode.In(char, unicode.Mn, unicode.Me, unicode.Other_Grapheme_Extend):
			w.text = fmt.Appendf(w.text, `\u{%x}`, char)
		default:
			w.write(string(char))
		}
	}
	w.write(quote)
}
