// Package services has the interfaces that belong to no one version of WASI: key-value
// stores, SQL, configuration and logging, in WASI's drafts and in Spin's shapes.
package services

import (
	"slices"

	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

// The types that nearly every function names.
type (
	Host      = wasi.Host
	Interface = wasi.Interface
)

// Interfaces lists each version of each, because pre-releases match only exactly.
func Interfaces() []Interface {
	return slices.Concat(keyValue(), spinKeyValue(), spinSQLite(), config(), spinVariables(), logging())
}

// variant is any Go type of a WIT variant.
type variant interface {
	~struct {
		Case    string
		Payload any
	}
}

// A failure is the error side of a result.
type failure[E variant] struct{ value E }

func fail[E variant](name string, payload any) error {
	return failure[E]{E(wit.Variant{Case: name, Payload: payload})}
}

func (f failure[E]) Error() string { return wit.Variant(f.value).Case }
func (f failure[E]) Payload() any  { return f.value }
