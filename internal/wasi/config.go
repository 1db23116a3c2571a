package wasi

import "github.com/runner/runner/internal/wit"

type configError wit.Variant

func (configError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "upstream", Payload: ""}, {Case: "io", Payload: ""}}
}

// config lists each version, because pre-releases match only exactly.
func config() []iface {
	functions := wit.AllFallible[configError](map[string]any{
		"get":     configGet,
		"get-all": func(h *Host) ([]pair, error) { return pairs(h.grants.Config), nil },
	})
	return []iface{
		{name: "wasi:config/store@0.2.0-rc.1", functions: functions},
		{name: "wasi:config/store@0.2.0-draft", functions: functions},
		{name: "wasi:config/runtime@0.2.0-draft", functions: functions},
	}
}

func configGet(h *Host, key string) (wit.Option[string], error) {
	for _, item := range h.grants.Config {
		if item[0] == key {
			return wit.Some(item[1]), nil
		}
	}
	return wit.Option[string]{}, nil
}
