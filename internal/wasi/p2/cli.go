package p2

import "github.com/runner/runner/internal/wasi"

func cli() []Interface {
	named := func(name string, get any) Interface {
		return Interface{Name: "wasi:cli/" + name + version, Functions: map[string]any{"get-" + name: get}}
	}
	return append(wasi.CLI(version, "initial-cwd"),
		named("stdin", func(h *Host) *inputStream { return &inputStream{source: h.Stdin()} }),
		named("stdout", func(h *Host) *outputStream { return &outputStream{sink: h.Stdout()} }),
		named("stderr", func(h *Host) *outputStream { return &outputStream{sink: h.Stderr()} }),
	)
}
