package runner

import (
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/store/lifecycle"
	"github.com/runner/runner/internal/trigger/server"
)

// A State is where a module stands.
type State string

// The states of a module.
const (
	Idle    State = "idle" // lazy, and not in memory
	Loading State = "loading"
	Ready   State = "ready"
	Failed  State = "failed"
	Removed State = "removed"
)

// ModuleStatus describes a module.
type ModuleStatus struct {
	Name, Path string
	// Route ends in a slash. A component of a Spin app has its patterns instead, or "(private)".
	Route string
	State State
	// Hash, Origin and LoadTime describe the code that answers.
	Hash     string
	Origin   aot.Origin
	LoadTime time.Duration
	// Err is why the last load failed. A Ready module then runs its last good version.
	Err error
	// Retrying says that Err may pass, so the load is tried again after a pause.
	Retrying bool
}

// RequestInfo describes a request that a module was asked to answer.
type RequestInfo struct {
	Module string
	// Status is 499, which is never sent, if the client left before there was a response.
	// For a response that the server cut off, it is what the failure would have been answered with.
	Status   int
	Duration time.Duration
	// Trapped says that the response failed because the guest trapped.
	Trapped bool
	// Refused says that the request got no concurrency slot in time, or found the queue full.
	Refused bool
}

// StoreStatus describes a key-value store or a SQL database that some module has been granted.
type StoreStatus struct {
	// Kind is "keyvalue" or "sqlite".
	Kind, Name string
	// Up says that it has been opened, and worked when it was last used.
	Up bool
	// Failures counts the calls that have failed, other than through a guest's own fault.
	Failures int64
}

// Modules describes every module, ordered by route.
func (s *Server) Modules() []ModuleStatus { return convertAll(s.server.Modules(), moduleStatus) }

// Stores describes the stores and databases of the modules.
func (s *Server) Stores() []StoreStatus {
	return convertAll(s.server.Stores(), func(store *lifecycle.Health) StoreStatus {
		return StoreStatus{store.Kind, store.Name, store.IsUp(), store.Failures()}
	})
}

func moduleStatus(m server.ModuleStatus) ModuleStatus {
	return ModuleStatus{m.Name, m.Path, m.Route, State(m.State), m.Hash, m.Origin, m.LoadTime, m.Err, m.Retrying}
}

func requestInfo(r invoke.Result) RequestInfo {
	return RequestInfo{r.Module, r.Status, r.Duration, r.Trapped, r.Refused}
}
