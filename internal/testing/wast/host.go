package wast

import (
	"fmt"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A host has the imports that wasmtime's scripts count on, and "echo", which
// returns its one argument at whatever type it is imported.
type host struct {
	plan *component.Plan
	*drops
	store     *abi.ComponentStore
	recording *recording // may be nil
}

// drops records the resources that guests have dropped. All instances of a script share one.
type drops struct{ count, last uint32 }

type token struct{ number uint32 }

func (*token) ResourceType() uint32 { return 1 }

func (t *token) mustBe(number uint32) {
	if t.number != number {
		panic(fmt.Errorf("resource1 is %d, not %d", t.number, number))
	}
}

var hostFunctions = map[string]any{
	"host-return-two":                    func() uint32 { return 2 },
	"host#return-three":                  func() uint32 { return 3 },
	"host#nested#return-four":            func() uint32 { return 4 },
	"host#return-hi":                     func() string { return "hi" },
	"host#[constructor]resource1":        func(number uint32) *token { return &token{number} },
	"host#[static]resource1.assert":      func(t wit.Own[*token], number uint32) { t.Resource.mustBe(number) },
	"host#[static]resource1.last-drop":   func(h *host) uint32 { return h.last },
	"host#[static]resource1.drops":       func(h *host) uint32 { return h.count },
	"host#[method]resource1.simple":      (*token).mustBe,
	"host#[method]resource1.take-borrow": func(_, _ *token) {},
	"host#[method]resource1.take-own":    func(*token, wit.Own[*token]) {},
}

func (h *host) Func(name component.Name) *abi.Func {
	if fn := hostFunctions[name.String()]; fn != nil {
		return wit.Bind[*host](fn)
	}
	for _, imported := range h.plan.Imports {
		if imported.Name == name && name.String() == "echo" {
			return &abi.Func{Type: imported.Type, Call: func(_ abi.Environment, params, results abi.Value) { write(results, read(params)) }}
		}
	}
	return nil
}

func (*host) Resource(name component.Name) (uint32, bool) {
	number, found := map[string]uint32{"host#resource1": 1, "host#resource1-again": 1, "host#resource2": 2}[name.String()]
	return number, found
}

func (*host) ResourceName(number uint32) string { return fmt.Sprint("resource", number) }

func (h *host) Drop(resource abi.Resource) {
	h.count++
	h.last = resource.(*token).number
}

func (h *host) Builtin(index int, args []uint64) uint64 { return h.store.Builtin(index, args) }

// The rest have nothing to do: there is no request, no deadline and no preview 1.

func (*host) Hold(int)                              {}
func (*host) WillCall()                             {}
func (*host) Wait()                                 {}
func (*host) Tick()                                 {}
func (*host) Release(abi.Resource)                  {}
func (*host) CallCore(int, []byte, []uint64) uint64 { return 0 }
