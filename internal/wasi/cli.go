package wasi

import (
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wit"
)

type pair struct{ Key, Value string }

func pairs(list [][2]string) []pair {
	result := make([]pair, len(list))
	for i, item := range list {
		result[i] = pair{item[0], item[1]}
	}
	return result
}

// none is an option that is always empty, whatever it is an option of.
func none() wit.Option[string] { return wit.Option[string]{} }

func cli() []iface {
	named := func(name string, functions map[string]any) iface {
		return iface{name: "wasi:cli/" + name + version, functions: functions}
	}
	return []iface{
		named("environment", map[string]any{
			"get-environment": func(h *host) []pair { return pairs(h.grants.Env) },
			"get-arguments":   func() []string { return nil },
			"initial-cwd":     none,
		}),
		named("exit", map[string]any{
			"exit":           exit,
			"exit-with-code": func(code uint8) { panic(&capi.ExitError{Code: int(code)}) },
		}),
		named("stdin", map[string]any{"get-stdin": func() *inputStream { return &inputStream{source: emptySource()} }}),
		named("stdout", map[string]any{"get-stdout": func() *outputStream { return &outputStream{sink: logSink(stdout)} }}),
		named("stderr", map[string]any{"get-stderr": func() *outputStream { return &outputStream{sink: logSink(stderr)} }}),
		{name: "wasi:cli/terminal-input" + version, resources: map[string]uint32{"terminal-input": typeTerminalInput}},
		{name: "wasi:cli/terminal-output" + version, resources: map[string]uint32{"terminal-output": typeTerminalOutput}},
		named("terminal-stdin", map[string]any{"get-terminal-stdin": none}),
		named("terminal-stdout", map[string]any{"get-terminal-stdout": none}),
		named("terminal-stderr", map[string]any{"get-terminal-stderr": none}),
	}
}

func exit(status wit.Result[wit.Unit, wit.Unit]) {
	if status.Failed {
		panic(&capi.ExitError{Code: 1})
	}
	panic(&capi.ExitError{})
}
