package wave

import (
	"math"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/wasm/component"
)

// CoreArguments parses the call's arguments as those of a core function, and returns their bits. An integer has no sign of its
// own there, so it may be written with one or without.
func (c Call) CoreArguments(signature component.Signature) (args []uint64, err error) {
	c.Name = c.NameAsWritten()
	letters := signature.Params()
	err = c.parse(signature.String(), func(p parser) {
		p.expect("(")
		p.each(")", func() {
			if len(args) == len(letters) {
				p.fail("expected only %d values", len(letters))
			}
			kinds := []component.Kind{component.U32, component.U64, component.F32, component.F64}
			if strings.HasPrefix(p.rest(), "-") {
				kinds[0], kinds[1] = component.S32, component.S64
			}
			args = append(args, p.number(component.NewType(kinds[strings.IndexByte("iIfF", letters[len(args)])], nil, nil, 0)))
		})
		if len(args) < len(letters) {
			p.fail("expected %d values, and found %d", len(letters), len(args))
		}
	})
	return args, err
}

// CoreResults is [Results] for a core function. Its integers are written with a sign, as wasmtime does.
func CoreResults(signature component.Signature, results []uint64) []byte {
	w, letters := &writer{limit: maxResults}, signature.Results()
	open, end := "(", ")"
	if len(letters) == 1 {
		open, end = "", ""
	}
	w.each(len(letters), open, end, func(i int) {
		switch bits := results[i]; letters[i] {
		case 'i':
			w.text = strconv.AppendInt(w.text, int64(int32(bits)), 10)
		case 'I':
			w.text = strconv.AppendInt(w.text, int64(bits), 10)
		case 'f':
			w.float(float64(math.Float32frombits(uint32(bits))), 32)
		default:
			w.float(math.Float64frombits(bits), 64)
		}
	})
	return w.text
}
