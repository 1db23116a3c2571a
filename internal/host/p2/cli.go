package p2

import "github.com/runner/runner/internal/host/wasi"

func cli() []Interface {
	named := func(name string, get any) Interface {
		return Interface{Name: "wasi:cli/" + name + Release, Functions: map[string]any{"get-" + name: get}}
	}
	return append(wasi.CLI(Release, "initial-cwd"),
		named("stdin", func(h *Host) *InputStream { return &InputStream{source: h.Stdin()} }),
		named("stdout", func(h *Host) *OutputStream { return &OutputStream{sink: h.Stdout()} }),
		named("stderr", func(h *Host) *OutputStream { return &OutputStream{sink: h.Stderr()} }),
	)
}
