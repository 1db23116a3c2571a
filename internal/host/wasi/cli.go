package wasi

import (
	"fmt"

	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

// An ExitError reports that the guest asked to exit.
type ExitError struct{ Code int }

func (e *ExitError) Error() string { return fmt.Sprintf("the guest exited with code %d", e.Code) }

// A Pair is a variable.
type Pair struct{ Key, Value string }

// Pairs converts granted variables.
func Pairs(list [][2]string) []Pair {
	result := make([]Pair, len(list))
	for i, item := range list {
		result[i] = Pair{item[0], item[1]}
	}
	return result
}

// CLI returns the interfaces of wasi:cli but for the standard streams. Only the
// name of the function for the working folder differs between versions.
func CLI(version, initialCwd string) []Interface {
	named := func(name string, functions map[string]any) Interface {
		return Interface{Name: "wasi:cli/" + name + version, Functions: functions}
	}
	return []Interface{
		named("environment", map[string]any{
			"get-environment": getEnvironment,
			"get-arguments":   getArguments,
			initialCwd:        func() (none wit.Option[string]) { return none },
		}),
		named("exit", map[string]any{
			"exit":           exit,
			"exit-with-code": func(code uint8) { panic(&ExitError{Code: int(code)}) },
		}),
		{Name: "wasi:cli/terminal-input" + version, Resources: map[string]uint32{"terminal-input": TypeTerminalInput}},
		{Name: "wasi:cli/terminal-output" + version, Resources: map[string]uint32{"terminal-output": TypeTerminalOutput}},
		named("terminal-stdin", map[string]any{"get-terminal-stdin": terminalAt[terminalInput](0)}),
		named("terminal-stdout", map[string]any{"get-terminal-stdout": terminalAt[terminalOutput](1)}),
		named("terminal-stderr", map[string]any{"get-terminal-stderr": terminalAt[terminalOutput](2)}),
	}
}

func getEnvironment(h *Host) []Pair {
	if h.cgi != nil {
		return h.cgi.Env
	}
	return Pairs(h.Grants.Env)
}

func getArguments(h *Host) []string {
	if h.cgi != nil {
		return h.cgi.Args
	}
	if h.command == nil {
		return nil
	}
	return h.command.args
}

// Stdin returns a component's standard input, which must not be closed.
func (h *Host) Stdin() exchange.Source {
	if h.cgi != nil {
		return h.cgi.Stdin
	}
	if h.command == nil {
		return exchange.Empty()
	}
	return h.command.stdin
}

// Stdout returns the log, a CGI script's response, or a command's own standard output.
func (h *Host) Stdout() Sink {
	if h.cgi != nil {
		return h.cgi.Stdout
	}
	if h.command == nil {
		return h.logSink(stdout)
	}
	return writerSink(h.command.streams.Stdout)
}

// Stderr returns the log, or a command's own standard error.
func (h *Host) Stderr() Sink {
	if h.command == nil {
		return h.logSink(stderr)
	}
	return writerSink(h.command.streams.Stderr)
}

type (
	terminalInput  struct{}
	terminalOutput struct{}
)

func (*terminalInput) ResourceType() uint32  { return TypeTerminalInput }
func (*terminalOutput) ResourceType() uint32 { return TypeTerminalOutput }

func terminalAt[Terminal any](descriptor int) func(*Host) wit.Option[*Terminal] {
	return func(h *Host) wit.Option[*Terminal] {
		return wit.Option[*Terminal]{Value: new(Terminal), Some: h.HasTerminalAt(descriptor)}
	}
}

// Status is how a command ends.
type Status = wit.Result[wit.Unit, wit.Unit]

func exit(s Status) {
	if s.Failed {
		panic(&ExitError{Code: 1})
	}
	panic(&ExitError{})
}
