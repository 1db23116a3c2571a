package build

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
)

func TestAdviceNamesWhatIsMissing(t *testing.T) {
	for output, want := range map[string]string{
		"/bin/sh: 1: cargo: not found\n":                               "cargo is not installed, or not on PATH: install Rust",
		"/bin/sh: line 1: npm: command not found\n":                    "npm is not installed, or not on PATH: install Node.js",
		"sh: 1: .venv/bin/componentize-py: not found\nnpm error\n":     "run `pip install componentize-py`",
		"/usr/bin/env: ‘node’: No such file or directory\n":            "node is not installed",
		"= note: the `wasm32-wasip2` target may not be installed\n":    "run `rustup target add wasm32-wasip2`",
		"error[E0425]: cannot find value `x`\nnot found in this scope": "",
		"main.c:1:10: fatal error: 'wasi.h' file not found\n":          "",
	} {
		if got := adviceOn(output); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%q: got %q", output, got)
		}
	}
}

func TestAFailureKeepsBothEndsOfALongOutput(t *testing.T) {
	for filler, hasGap := range map[int]bool{maxOutput - len("firstlast"): false, maxOutput: true} {
		recipe := Recipe{Dir: t.TempDir(), Commands: []string{"printf first", fmt.Sprintf("head -c %d /dev/zero; printf last; false", filler)}}
		failure, _ := errors.AsType[*Failure](recipe.Run(t.Context(), os.Environ(), io.Discard))
		text := strings.ReplaceAll(failure.Output, "\x00", "")
		if !strings.HasPrefix(text, "first") || !strings.HasSuffix(text, "last") || (text != "firstlast") != hasGap {
			t.Errorf("with %d bytes between them: got %q", filler, text)
		}
	}
}
