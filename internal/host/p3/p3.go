package p3

import (
	"slices"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

// Release ends the name of each interface, and stands for every 0.3.x.
const Release = "@0.3.0"

// The types that nearly every function names.
type (
	Host      = wasi.Host
	Interface = wasi.Interface
)

// Version describes WASI 0.3.
func Version() wasi.Version {
	return wasi.Version{
		Name: Release, Candidate: "@0.3.0-rc-2026-03-15", // Spin's Rust SDK 6 and Go SDK 3 use it.
		Interfaces: slices.Concat(
			[]Interface{httpTypes()}, filesystem(), clocks(), wasi.Random(Release, "get-insecure-seed", true), cli(),
		),
		Handler: "wasi:http/handler",
		Handle:  wit.Async((func(wit.Own[*request]) responseResult)(nil)),
		Run:     wit.Async((func() wasi.Status)(nil)),
		Serve:   serve,
	}
}

// WithOther ends a variant with the case that 0.3 keeps for later additions.
func WithOther(names ...string) []wit.Variant {
	return append(wit.Plain(names...), wit.Variant{Case: "other", Payload: wit.Option[string]{}})
}

func caseOrOther(name string, known bool) wit.Variant {
	if known {
		return wit.Variant{Case: name}
	}
	return wit.Variant{Case: "other", Payload: wit.Option[string]{}}
}
