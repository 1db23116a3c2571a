package wasi

import (
	"fmt"
	"os"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

// An ExitError reports that the guest asked to exit.
type ExitError struct{ Code int }

func (e *ExitError) Error() string { return fmt.Sprintf("the guest exited with code %d", e.Code) }

type pair struct{ Key, Value string }

func pairs(list [][2]string) []pair {
	result := make([]pair, len(list))
	for i, item := range list {
		result[i] = pair{item[0], item[1]}
	}
	return result
}

func cli() []iface {
	named := func(name string, functions map[string]any) iface {
		return iface{name: "wasi:cli/" + name + version, functions: functions}
	}
	return []iface{
		named("environment", map[string]any{
			"get-environment": func(h *Host) []pair { return pairs(h.grants.Env) },
			"get-arguments":   getArguments,
			"initial-cwd":     func() (none wit.Option[string]) { return none },
		}),
		named("exit", map[string]any{
			"exit":           exit,
			"exit-with-code": func(code uint8) { panic(&ExitError{Code: int(code)}) },
		}),
		named("stdin", map[string]any{"get-stdin": getStdin}),
		named("stdout", map[string]any{"get-stdout": func(h *Host) *outputStream { return h.standardOutput(stdout) }}),
		named("stderr", map[string]any{"get-stderr": func(h *Host) *outputStream { return h.standardOutput(stderr) }}),
		{name: "wasi:cli/terminal-input" + version, resources: map[string]uint32{"terminal-input": typeTerminalInput}},
		{name: "wasi:cli/terminal-output" + version, resources: map[string]uint32{"terminal-output": typeTerminalOutput}},
		named("terminal-stdin", map[string]any{"get-terminal-stdin": terminalAt[terminalInput](os.Stdin)}),
		named("terminal-stdout", map[string]any{"get-terminal-stdout": terminalAt[terminalOutput](os.Stdout)}),
		named("terminal-stderr", map[string]any{"get-terminal-stderr": terminalAt[terminalOutput](os.Stderr)}),
	}
}

func getArguments(h *Host) []string {
	if h.command == nil {
		return nil
	}
	return h.command.args
}

func getStdin(h *Host) *inputStream {
	if h.command == nil {
		return &inputStream{source: exchange.Empty()}
	}
	return &inputStream{source: h.command.stdin}
}

func (h *Host) standardOutput(stream logStream) *outputStream {
	if h.command == nil {
		return &outputStream{sink: h.logSink(stream)}
	}
	return &outputStream{sink: fileSink([...]*os.File{stdout: os.Stdout, stderr: os.Stderr}[stream])}
}

type (
	terminalInput  struct{}
	terminalOutput struct{}
)

func (*terminalInput) ResourceType() uint32  { return typeTerminalInput }
func (*terminalOutput) ResourceType() uint32 { return typeTerminalOutput }

func terminalAt[Terminal any](file *os.File) func(*Host) wit.Option[*Terminal] {
	return func(h *Host) wit.Option[*Terminal] {
		return wit.Option[*Terminal]{Value: new(Terminal), Some: h.command != nil && isTerminal(file)}
	}
}

// status is how a command ends.
type status = wit.Result[wit.Unit, wit.Unit]

func exit(s status) {
	if s.Failed {
		panic(&ExitError{Code: 1})
	}
	panic(&ExitError{})
}
