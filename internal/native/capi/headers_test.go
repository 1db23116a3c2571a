package capi

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func realHeaders(t *testing.T) string {
	module := fmt.Sprintf("github.com/bytecodealliance/wasmtime-go/v%d", Linked().Major)
	return filepath.Join(output(t, "go", "list", "-m", "-f", "{{.Dir}}", module), "build", "include")
}

// Built against the real headers, a wrong prototype is a conflicting
// declaration, and a wrong layout prints differently.
func TestDeclarationsMatchTheRealHeaders(t *testing.T) {
	layout := func(flags ...string) string {
		program := filepath.Join(t.TempDir(), "layout")
		cc := strings.Fields(output(t, "go", "env", "CC"))
		output(t, cc[0], append(append(cc[1:], "-I.", "-o", program, "testdata/layout.c"), flags...)...)
		return output(t, program)
	}
	ours, theirs := layout(), layout("-DRN_REAL_HEADERS", "-I"+realHeaders(t))
	if ours != theirs {
		t.Errorf("ours:\n%s\n\ntheirs:\n%s", ours, theirs)
	}
}

func TestTheBundledVersionIsThatOfItsHeaders(t *testing.T) {
	header, err := os.ReadFile(filepath.Join(realHeaders(t), "wasmtime.h"))
	if err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(string(header), `#define WASMTIME_VERSION "`+bundledVersion+`"`) {
		t.Errorf("wasmtime.h does not declare version %s", bundledVersion)
	}
}
