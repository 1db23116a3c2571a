package p2

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

type headerError wit.Variant

func (headerError) Cases() []wit.Variant {
	return wit.Plain("invalid-syntax", "forbidden", "immutable")
}

func fieldsFunctions() map[string]any {
	functions := wasi.FieldsFunctions(wasi.ErrFieldsTooLarge)
	functions["[method]fields.entries"] = wit.Func1((*wasi.Fields).Entries)
	return wit.AllFallible[headerError](functions)
}
