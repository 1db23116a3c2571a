package config

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

type configError wit.Variant

func (configError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "upstream", Payload: ""}, {Case: "io", Payload: ""}}
}

func wasiInterfaces() []wasi.Interface {
	functions := wit.AllFallible[configError](map[string]any{
		"get":     configGet,
		"get-all": func(h *wasi.Host) ([]wasi.Pair, error) { return wasi.Pairs(wasi.GrantOf[grant](h)), nil },
	})
	return []wasi.Interface{
		{Name: "wasi:config/store@0.2.0-rc.1", Functions: functions},
		{Name: "wasi:config/store@0.2.0-draft", Functions: functions},
		{Name: "wasi:config/store@0.2.0-draft-2024-09-27", Functions: functions},
		{Name: "wasi:config/runtime@0.2.0-draft", Functions: functions},
	}
}

func configGet(h *wasi.Host, key string) (wit.Option[string], error) {
	for _, item := range wasi.GrantOf[grant](h) {
		if item[0] == key {
			return wit.Some(item[1]), nil
		}
	}
	return wit.Option[string]{}, nil
}

type variableError wit.Variant

func (variableError) Cases() (cases []wit.Variant) {
	for _, name := range []string{"invalid-name", "undefined", "provider", "other"} {
		cases = append(cases, wit.Variant{Case: name, Payload: ""})
	}
	return cases
}

func spinInterfaces() []wasi.Interface {
	get := wit.Fallible[variableError](getVariable)
	return []wasi.Interface{
		{Name: "fermyon:spin/variables@2.0.0", Functions: map[string]any{"get": get}},
		{Name: "spin:variables/variables@3.0.0", Functions: map[string]any{"get": wit.Async(get)}},
	}
}

func getVariable(h *wasi.Host, name string) (string, error) {
	value, _ := configGet(h, name)
	switch {
	case value.Some:
		return value.Value, nil
	case !IsPlainName(name):
		return "", wasi.Fail[variableError]("invalid-name", name)
	}
	return "", wasi.Fail[variableError]("undefined", name)
}
