package p2

import "github.com/runner/runner/internal/host/wasi"

func cli() []Interface {
	named := func(name string, get any) Interface {
		return Interface{Name: "wasi:cli/" + name + Release, Functions: map[string]any{"get-" + name: get}}
	}
	return append(wasi.CLI(Release, "initial-cwd"),
		named("stdin", stdin), named("stdout", stdout), named("stderr", stderr),
	)
}

func stdin(h *Host) *InputStream   { return &InputStream{source: h.Stdin(), isStdin: true} }
func stdout(h *Host) *OutputStream { return &OutputStream{sink: h.Stdout(), reopen: stdout} }
func stderr(h *Host) *OutputStream { return &OutputStream{sink: h.Stderr(), reopen: stderr} }
