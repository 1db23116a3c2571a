// Package logging is the service behind wasi:logging. It needs no grant: a guest's records go to its module's log, within
// the same limit as its standard output.
package logging

import (
	"slices"

	"github.com/runner/runner/internal/host/wasi"
)

// Service is the logging service.
var Service = wasi.Service{Interfaces: interfaces}

type level string

func (level) EnumCases() []string { return wasi.LevelNames }

func interfaces() []wasi.Interface {
	functions := map[string]any{"log": func(h *wasi.Host, at level, context, message string) {
		h.Log(wasi.LevelAt(slices.Index(wasi.LevelNames, string(at))), context, message)
	}}
	return []wasi.Interface{
		{Name: "wasi:logging/logging", Functions: functions},
		{Name: "wasi:logging/logging@0.1.0-draft", Functions: functions},
	}
}
