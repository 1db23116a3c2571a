package wrap_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wrap"
)

func guest(t testing.TB, path string) []byte {
	wasm, err := os.ReadFile("../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return wasm
}

func TestHandlersAreRewrittenToValidComponents(t *testing.T) {
	engine, err := capi.NewEngine(capi.Settings{Winch: true})
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"examples/modules/hello.wasm", "examples/modules/echo.wasm", "testdata/guests/probe.wasm"} {
		rewritten, bindings := wrap.Rewrite(guest(t, path))
		if len(bindings) == 0 || bindings[0].Memory.Name != "memory" {
			t.Fatalf("%s: bindings are %v", path, bindings)
		}
		code, err := engine.Compile(rewritten, true)
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		code.Close()
	}
}

func TestOtherGuestsAreLeftAlone(t *testing.T) {
	for _, name := range []string{"composed", "command", "tool"} {
		if rewritten, _ := wrap.Rewrite(guest(t, "testdata/guests/"+name+".wasm")); rewritten != nil {
			t.Errorf("%s was rewritten", name)
		}
	}
}

func TestAGuestThatNamesATwinIsLeftAlone(t *testing.T) {
	const honest = "[method]output-stream.check-write"
	twin := wrap.Twin(wrap.Write, 0)
	padded := twin + strings.Repeat("x", len(honest)-len(twin))
	if rewritten, _ := wrap.Rewrite(bytes.ReplaceAll(guest(t, "examples/modules/echo.wasm"), []byte(honest), []byte(padded))); rewritten != nil {
		t.Error("it was rewritten")
	}
}

func FuzzRewrite(f *testing.F) {
	f.Add(guest(f, "examples/modules/echo.wasm"))
	f.Add(withoutCoreModules(guest(f, "examples/modules/echo.wasm")))
	f.Add(withoutCoreModules(guest(f, "testdata/guests/probe.wasm")))
	f.Fuzz(func(t *testing.T, wasm []byte) {
		original := bytes.Clone(wasm)
		rewritten, bindings := wrap.Rewrite(wasm)
		switch {
		case !bytes.Equal(wasm, original):
			t.Error("the input was changed")
		case (rewritten == nil) != (len(bindings) == 0) || len(bindings) > wrap.MaxBindings:
			t.Errorf("%d bytes with %d bindings", len(rewritten), len(bindings))
		case rewritten != nil && !bytes.Equal(sections(rewritten, true), sections(original, true)):
			t.Error("core modules changed")
		}
	})
}

// withoutCoreModules spares the fuzzer the bytes that Rewrite skips.
func withoutCoreModules(wasm []byte) []byte { return append(wasm[:8:8], sections(wasm, false)...) }

func sections(wasm []byte, coreModules bool) (kept []byte) {
	for rest := wasm[8:]; len(rest) > 0; {
		size, width := binary.Uvarint(rest[1:])
		end := 1 + width + int(size)
		if (rest[0] == 1) == coreModules {
			kept = append(kept, rest[:end]...)
		}
		rest = rest[end:]
	}
	return kept
}
