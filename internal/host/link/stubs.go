package link

import (
	"fmt"
	"math"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// stubbed adds a stand-in for everything that its imports lack.
type stubbed struct{ abi.Imports }

// stubResource is the type of every resource that the host lacks. No handle to one can be made.
const stubResource = math.MaxInt32

// StubError is the trap of a call to an import that the host lacks.
func StubError(function string) error {
	return fmt.Errorf("the guest called %s, which runner does not provide and has stubbed", function)
}

func (s stubbed) Func(name component.Name) *abi.Func {
	if provided := s.Imports.Func(name); provided != nil {
		return provided
	}
	return &abi.Func{AnyType: true, Call: func(abi.Environment, abi.Value, abi.Value) { panic(StubError(name.String())) }}
}

func (s stubbed) Resource(name component.Name) (uint32, bool) {
	if number, found := s.Imports.Resource(name); found {
		return number, true
	}
	return stubResource, true
}
