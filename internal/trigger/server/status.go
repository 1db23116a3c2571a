package server

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/transient"
	"github.com/runner/runner/internal/store/lifecycle"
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

// ModuleStatus describes a module. The fields are those of runner.ModuleStatus.
type ModuleStatus struct {
	Name, Path, Route string
	State             State
	Hash              string
	Origin            aot.Origin
	LoadTime          time.Duration
	Err               error
	Retrying          bool
}

// Modules describes every module, ordered by key.
func (s *Server) Modules() (list []ModuleStatus) {
	modules := s.live.Load().modules
	for _, key := range slices.Sorted(maps.Keys(modules)) {
		list = append(list, modules[key].status())
	}
	return list
}

// Stores returns the health of every store and database that some module is granted.
func (s *Server) Stores() []*lifecycle.Health { return s.live.Load().stores }

func (m *module) status() ModuleStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.describe()
}

// describe returns the module's status. The caller holds m.mu.
func (m *module) describe() ModuleStatus {
	status := ModuleStatus{Name: m.spec.Name, Path: m.spec.Path, Route: m.spec.Route, State: Idle, Err: m.err, Retrying: transient.Is(m.err)}
	build := m.server.builder.Status(m.spec.Name)
	if !build.IsUnsettled {
		status.Err = cmp.Or(build.Err, status.Err)
	}
	switch v := m.current; {
	case m.isClosed:
		status.State = Removed
	case v != nil:
		status.State, status.Hash, status.Origin, status.LoadTime = Ready, v.code.Key().Source.Short(), v.code.Origin(), v.code.loadTime
	case m.loading != nil, build.IsUnsettled:
		status.State = Loading
	case status.Err != nil:
		status.State = Failed
	}
	return status
}

// report tells of a module that has loaded, failed or been removed.
func (s *Server) report(status ModuleStatus) {
	s.pages.moduleChanged(status.Name)
	switch build := s.builder.Status(status.Name); {
	case s.ctx.Err() != nil:
	case build.IsUnsettled && (build.HasBuilt || status.Err != nil): // The build's own line will tell of it.
	case s.options.OnLoad != nil:
		s.options.OnLoad(status)
	case status.Err != nil:
		s.log.Error("module failed to load", "module", status.Name, "error", status.Err)
	}
}
