package services

import (
	"github.com/runner/runner/internal/wasi"
	"github.com/runner/runner/internal/wit"
)

type configError wit.Variant

func (configError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "upstream", Payload: ""}, {Case: "io", Payload: ""}}
}

func config() []Interface {
	functions := wit.AllFallible[configError](map[string]any{
		"get":     configGet,
		"get-all": func(h *Host) ([]wasi.Pair, error) { return wasi.Pairs(h.Grants.Config), nil },
	})
	return []Interface{
		{Name: "wasi:config/store@0.2.0-rc.1", Functions: functions},
		{Name: "wasi:config/store@0.2.0-draft", Functions: functions},
		{Name: "wasi:config/store@0.2.0-draft-2024-09-27", Functions: functions},
		{Name: "wasi:config/runtime@0.2.0-draft", Functions: functions},
	}
}

func configGet(h *Host, key string) (wit.Option[string], error) {
	for _, item := range h.Grants.Config {
		if item[0] == key {
			return wit.Some(item[1]), nil
		}
	}
	return wit.Option[string]{}, nil
}
