package extension

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/component"
)

// A core module has no types but numbers, so its functions are joined to Go's here and not through the canonical ABI. An
// integer has no sign of its own, and fits either kind in Go.

// A CoreCall answers a core module's call. It returns the first result, and writes any others to their places in args.
type CoreCall func(h *wasi.Host, memory []byte, args []uint64) uint64

// numberTypes has the Go type that is suggested for each letter of a signature.
var numberTypes = map[byte]reflect.Type{
	'i': reflect.TypeFor[int32](), 'I': reflect.TypeFor[int64](), 'f': reflect.TypeFor[float32](), 'F': reflect.TypeFor[float64](),
}

// lettersOf returns the part of a signature that Go types fit, with a "!" for one that fits nothing.
func lettersOf(types []reflect.Type) string {
	letters := map[reflect.Kind]byte{reflect.Int32: 'i', reflect.Uint32: 'i', reflect.Int64: 'I', reflect.Uint64: 'I', reflect.Float32: 'f', reflect.Float64: 'F'}
	text := []byte(strings.Repeat("!", len(types)))
	for i, t := range types {
		if letter, isNumber := letters[t.Kind()]; isNumber {
			text[i] = letter
		}
	}
	return string(text)
}

// BitsOf returns a Go number as a core value.
func BitsOf(number reflect.Value) uint64 {
	switch {
	case number.CanInt():
		return uint64(number.Int())
	case number.CanUint():
		return number.Uint()
	case number.Kind() == reflect.Float32:
		return uint64(math.Float32bits(float32(number.Float())))
	}
	return math.Float64bits(number.Float())
}

// SetBits is the inverse of [BitsOf]. The upper half of a 32-bit value is ignored.
func SetBits(number reflect.Value, bits uint64) {
	switch {
	case number.CanInt():
		number.SetInt(int64(bits))
	case number.CanUint():
		number.SetUint(bits)
	case number.Kind() == reflect.Float32:
		number.SetFloat(float64(math.Float32frombits(uint32(bits))))
	default:
		number.SetFloat(math.Float64frombits(bits))
	}
}

// CoreFuncType returns a Go type that fits a core function, with a context and then the extra parameters first. It returns nil
// if none fits.
func CoreFuncType(signature component.Signature, extra ...reflect.Type) reflect.Type {
	if !signature.IsCallable() {
		return nil
	}
	typesOf := func(letters string) (types []reflect.Type) {
		for i := range len(letters) {
			types = append(types, numberTypes[letters[i]])
		}
		return types
	}
	return reflect.FuncOf(slices.Concat([]reflect.Type{contextType}, extra, typesOf(signature.Params())), append(typesOf(signature.Results()), errorType), false)
}

// suggestCoreImport writes a Go signature that fits.
func suggestCoreImport(signature component.Signature) string {
	if fits := CoreFuncType(signature); fits != nil {
		return strings.Replace(fits.String(), "context.Context", "context.Context, plugin.Memory", 1)
	}
	return "nothing"
}

// checkCore compares a function's numbers with a signature. fits is the suggestion for an error.
func checkCore(fn reflect.Type, params, results []reflect.Type, signature component.Signature, fits string) error {
	switch {
	case !signature.IsCallable():
		return fmt.Errorf("its type is %.400s, and only up to %d numbers can pass each way", signature, component.MaxCoreValues)
	case lettersOf(params) != signature.Params() || lettersOf(results) != signature.Results():
		return fmt.Errorf("%s does not fit; a core module passes only numbers\n\tits core type is: %s\n\tthis would fit:   %s", fn, signature, fits)
	}
	return nil
}

// CheckCoreExport returns why a function type cannot call a core module's export, if it cannot.
func CheckCoreExport(fn reflect.Type, signature component.Signature) error {
	in, out, fits := slices.Collect(fn.Ins()), slices.Collect(fn.Outs()), fmt.Sprint(CoreFuncType(signature))
	if len(in) == 0 || in[0] != contextType || len(out) == 0 || out[len(out)-1] != errorType {
		return fmt.Errorf("%s must take a context.Context first and return an error last\n\tthis would fit: %s", fn, fits)
	}
	return checkCore(fn, in[1:], out[:len(out)-1], signature, fits)
}

// A coreFunction is one of the program's, matched with an import of a core module.
type coreFunction struct {
	programFunc
	params []reflect.Type
	// takesMemory says for each parameter whether it is the memory.
	takesMemory []bool
	results     int
}

// BindCore returns what answers an import of a core module, or nil if the program has no function for it. Besides its numbers,
// the function may take a context, and any interface that a [Memory] has.
func (f Functions) BindCore(imported component.CoreImport) (CoreCall, error) {
	name := component.Name{Interface: imported.Module, Item: imported.Name}
	fn := f.find(name)
	if fn == nil || imported.Signature == "" {
		return nil, nil //nolint:nilnil // An import that is not the program's is no error.
	}
	t := reflect.TypeOf(fn)
	c := &coreFunction{programFunc: newProgramFunc(name.String(), fn), params: slices.Collect(t.Ins())}
	var numbers []reflect.Type
	for _, param := range c.params {
		isMemory := param.Kind() == reflect.Interface && param.NumMethod() > 0 && reflect.TypeFor[*Memory]().Implements(param)
		if c.takesMemory = append(c.takesMemory, isMemory); !isMemory && param != contextType {
			numbers = append(numbers, param)
		}
	}
	results := slices.Collect(t.Outs())
	if c.hasError {
		results = results[:len(results)-1]
	}
	c.results = len(results)
	if err := checkCore(t, numbers, results, imported.Signature, suggestCoreImport(imported.Signature)); err != nil {
		return nil, fmt.Errorf("imports %s with another type: %w", name, err)
	}
	return c.answer, nil
}

func (c *coreFunction) answer(h *wasi.Host, bytes []byte, values []uint64) uint64 {
	var memory *Memory
	defer func() { memory.Revoke() }()
	args, next := make([]reflect.Value, 0, 8), values
	for i, param := range c.params {
		switch {
		case param == contextType:
			args = append(args, contextValue(h.CallContext()))
		case c.takesMemory[i]:
			if memory == nil {
				memory = LendMemory(bytes)
			}
			args = append(args, reflect.ValueOf(memory))
		default:
			number := reflect.New(param).Elem()
			SetBits(number, next[0])
			args, next = append(args, number), next[1:]
		}
	}
	out := c.call(h, args)
	if c.hasError && !out[c.results].IsNil() {
		panic(out[c.results].Interface())
	}
	for i := range c.results {
		values[i] = BitsOf(out[i])
	}
	return values[0]
}

// contextValue keeps the interface's type, which spares [reflect.Value.Call] from comparing methods in each call.
func contextValue(ctx context.Context) reflect.Value { return reflect.ValueOf(&ctx).Elem() }

// MissingCore is [Imports.Missing] for a core module's functions.
func MissingCore(imports []component.CoreImport) error {
	return missing(len(imports), func(i int) (name, signature string) {
		return imports[i].Module + "#" + imports[i].Name, suggestCoreImport(imports[i].Signature)
	})
}
