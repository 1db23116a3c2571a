package services

import (
	"slices"

	"github.com/runner/runner/internal/wasi"
)

type level string

func (level) EnumCases() []string { return wasi.LevelNames }

func logging() []Interface {
	functions := map[string]any{"log": func(h *Host, at level, context, message string) {
		h.Log(wasi.LevelAt(slices.Index(wasi.LevelNames, string(at))), context, message)
	}}
	return []Interface{
		{Name: "wasi:logging/logging", Functions: functions},
		{Name: "wasi:logging/logging@0.1.0-draft", Functions: functions},
	}
}
