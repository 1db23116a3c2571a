package wasi

import (
	"context"
	"log/slog"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/wasm/wit"
)

// A Service is something that guests import, such as a key-value store. Its package describes it with this one value,
// and package services lists them all. Every field but Interfaces may be nil.
type Service struct {
	// Settings are its grant and its limits. Each becomes a flag, a variable and a key in runner.toml.
	Settings []*setting.Row
	// Interfaces returns its WIT bindings. It is called once, and only in a process that links a component.
	Interfaces func() []Interface
	// Start returns what the service keeps for one server, plugin or command, given the app's settings. It must open nothing,
	// so that a service which no module is granted costs nothing.
	Start func(app setting.Values, process Process) (Backend, error)
}

// Process is what a service may use of the program that it runs in.
type Process struct {
	Log *slog.Logger
	Env setting.Environment
}

// A Backend is a service that has been started. Every field but Grant may be nil.
type Backend struct {
	// Grant returns what a module with these settings may reach. Its type must be one of the service's own, because
	// [GrantOf] finds it by that.
	Grant func(module setting.Values) any
	// Prepare is called with the app's settings before any guest runs, and again before each reload. An error stops either.
	Prepare func(ctx context.Context, app setting.Values) error
	// Keep is called at the start and at each reload, with the settings of every module. It starts to open what they are
	// granted, closes the rest, and returns the health of what is granted. Readiness and metrics follow that.
	Keep func(ctx context.Context, modules []setting.Values) []*lifecycle.Health
	// Close closes all that the service has open.
	Close func()
}

// GrantOf returns the guest's grant from the service whose grants have the type G.
func GrantOf[G any](h *Host) (grant G) {
	grant, _ = find[G](h.Grants.OfServices)
	return grant
}

// A RequestState is what a service keeps for one request.
type RequestState interface {
	// Close is called when the request ends, whatever the guest has left open.
	Close()
}

// ForRequest returns the current request's state of the type S. It calls open if this is the request's first use of it.
func ForRequest[S RequestState](h *Host, open func(*Host) S) S {
	state, found := find[S](h.requestStates)
	if !found {
		state = open(h)
		h.requestStates = append(h.requestStates, state)
	}
	return state
}

// ForInstance is [ForRequest] for state that the guest's memory may refer to, and that must therefore last as long as the
// instance. It is not closed, and it is lost when the instance is rewound.
func ForInstance[S any](h *Host, open func(*Host) S) S {
	state, found := find[S](h.instanceStates)
	if !found {
		state = open(h)
		h.instanceStates = append(h.instanceStates, state)
	}
	return state
}

// find searches a list that has at most one item for each service, which is quicker than a map.
func find[T, Item any](list []Item) (item T, found bool) {
	for _, candidate := range list {
		if item, found = any(candidate).(T); found {
			break
		}
	}
	return item, found
}

// nextType is the number of the next resource type that a service defines.
var nextType = firstServiceType

// NewResourceType returns the number of a new kind of handle, and must be called as a package is initialised. maxHandles
// bounds how many of them a request may hold, in case a charge is ever missed. With 0, only the limit on all handles does.
func NewResourceType(maxHandles int32) uint32 {
	number := nextType
	nextType++
	handlesOfType[number] = maxHandles // If this panics, raise abi.CountedTypes.
	return number
}

// A Variant is any Go type that stands for a WIT variant.
type Variant interface {
	~struct {
		Case    string
		Payload any
	}
}

// A Failure is the error side of a result, for a function whose error is the variant E.
type Failure[E Variant] struct{ Value E }

// Fail returns the error that gives a guest one case of the variant E.
func Fail[E Variant](name string, payload any) error {
	return Failure[E]{E(wit.Variant{Case: name, Payload: payload})}
}

func (f Failure[E]) Error() string { return wit.Variant(f.Value).Case }

// Payload implements [wit.Error].
func (f Failure[E]) Payload() any { return f.Value }
