package wasi

import "github.com/runner/runner/internal/wit"

// config lists each version, because pre-releases match only exactly.
func config() []iface {
	functions := map[string]any{
		"get":     configGet,
		"get-all": func(h *host) ([]pair, error) { return pairs(h.grants.Config), nil },
	}
	return []iface{
		{name: "wasi:config/store@0.2.0-rc.1", functions: functions},
		{name: "wasi:config/store@0.2.0-draft", functions: functions},
		{name: "wasi:config/runtime@0.2.0-draft", functions: functions},
	}
}

func configGet(h *host, key string) (wit.Option[string], error) {
	for _, item := range h.grants.Config {
		if item[0] == key {
			return wit.Some(item[1]), nil
		}
	}
	return none(), nil
}
