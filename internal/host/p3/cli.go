package p3

import (
	"io"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/wit"
)

func cli() []Interface {
	named := func(name, function string, fn any) Interface {
		return Interface{Name: "wasi:cli/" + name + Release, Functions: map[string]any{function: fn}}
	}
	return append(wasi.CLI(Release, "get-initial-cwd"),
		named("stdin", "read-via-stream", readStdin),
		named("stdout", "write-via-stream", writeTo((*Host).Stdout)),
		named("stderr", "write-via-stream", writeTo((*Host).Stderr)),
	)
}

type cliErrorCode string

func (cliErrorCode) EnumCases() []string { return []string{"io", "illegal-byte-sequence", "pipe"} }

func cliError(err error) cliErrorCode {
	if err == io.EOF {
		return "pipe"
	}
	return "io"
}

func readStdin(h *Host) Reading[uint8, cliErrorCode] {
	f := &feed{source: h.Stdin()}
	return Reading[uint8, cliErrorCode]{f.stream(h), Report(h, &f.end, cliError)}
}

func writeTo(output func(*Host) wasi.Sink) any {
	return func(h *Host, data bytes) wit.Future[wit.Result[wit.Unit, cliErrorCode]] {
		var end Outcome
		drain(h, data, output(h), end.Settle)
		return Report(h, &end, cliError)
	}
}
