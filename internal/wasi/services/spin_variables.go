package services

import (
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/wit"
)

type variableError wit.Variant

func (variableError) Cases() (cases []wit.Variant) {
	for _, name := range []string{"invalid-name", "undefined", "provider", "other"} {
		cases = append(cases, wit.Variant{Case: name, Payload: ""})
	}
	return cases
}

func spinVariables() []Interface {
	get := wit.Fallible[variableError](getVariable)
	return []Interface{
		{Name: "fermyon:spin/variables@2.0.0", Functions: map[string]any{"get": get}},
		{Name: "spin:variables/variables@3.0.0", Functions: map[string]any{"get": wit.Async(get)}},
	}
}

func getVariable(h *Host, name string) (string, error) {
	value, _ := configGet(h, name)
	switch {
	case value.Some:
		return value.Value, nil
	case !setting.IsSpinVariable(name):
		return "", fail[variableError]("invalid-name", name)
	}
	return "", fail[variableError]("undefined", name)
}
