// Package wasmfile recognises WebAssembly in binary or text form, and turns text into binary. For any other file, such
// as a Git LFS pointer or an HTML page, its error says what the file is and what to do. It does not validate.
package wasmfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/native/compiler"
)

const (
	wasmMagic  = "\x00asm"
	headerSize = 8
	sniffSize  = 4096
)

// lookalikes are what commonly ends up in a .wasm file's place.
var lookalikes = []struct{ prefix, what string }{
	{"version https://git-lfs", "a Git LFS pointer; run `git lfs pull`"},
	{"<!doctype html", "an HTML page; download the raw file instead"},
	{"<html", "an HTML page; download the raw file instead"},
	{"<", "an HTML or XML page; download the raw file instead"},
	{"\x1f\x8b", "gzip data; decompress it first"},
	{"\x28\xb5\x2f\xfd", "Zstandard data; decompress it first"},
	{"PK\x03\x04", "a ZIP archive; unpack it first"},
	{"\x7fELF", "native code; give runner the .wasm that it was built from"},
}

// IsComponent reports whether a result of [ToBinary] is a component, and not a core module.
func IsComponent(binary []byte) bool { return binary[6] == 1 }

// CheckFile tells, from its first bytes, whether a file can be WebAssembly at all.
func CheckFile(file io.ReaderAt) error {
	start := make([]byte, sniffSize)
	n, err := file.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	return checkFormat(start[:n])
}

func checkFormat(source []byte) error {
	switch {
	case len(source) == 0:
		return errors.New("not WebAssembly: the file is empty")
	case len(source) < headerSize && strings.HasPrefix(wasmMagic, string(source[:min(len(source), len(wasmMagic))])):
		return fmt.Errorf("the file is cut short: it has only %d bytes", len(source))
	case bytes.HasPrefix(source, []byte(wasmMagic)):
		return nil
	}
	text := strings.ToLower(strings.TrimSpace(string(textfile.Normalize(source[:min(len(source), sniffSize)]))))
	for _, lookalike := range lookalikes {
		if bytes.HasPrefix(source, []byte(lookalike.prefix)) || strings.HasPrefix(text, lookalike.prefix) {
			return errors.New("not WebAssembly: this is " + lookalike.what)
		}
	}
	if strings.HasPrefix(text, "(") || strings.HasPrefix(text, ";;") {
		return nil
	}
	return fmt.Errorf("not WebAssembly: the file starts with %q", source[:min(len(source), 16)])
}

var textPosition = lazy.Regexp(`^(.*?):? (?:--> |at )<anon>:(\d+):(\d+)`)

// ToBinary returns source in binary form, calling assemble if it is text.
func ToBinary(source []byte, assemble func(text []byte) ([]byte, error)) ([]byte, error) {
	if err := checkFormat(source); err != nil {
		return nil, err
	}
	if bytes.HasPrefix(source, []byte(wasmMagic)) {
		return source, nil
	}
	binary, err := assemble(textfile.Normalize(source))
	if _, refused := errors.AsType[*compiler.Refusal](err); err != nil && !refused {
		return nil, err
	}
	if err != nil {
		if parts := textPosition().FindStringSubmatch(err.Error()); parts != nil {
			return nil, fmt.Errorf("invalid WebAssembly text at line %s, column %s: %s", parts[2], parts[3], parts[1])
		}
		return nil, fmt.Errorf("invalid WebAssembly text: %w", err)
	}
	if len(binary) < headerSize { // The text format can spell out any bytes.
		return nil, errors.New("invalid WebAssembly text: it assembles to no module")
	}
	return binary, nil
}

// CheckPath is [CheckFile] for the file at a path.
func CheckPath(path string) error {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // A named pipe would hang a plain open.
	if err != nil {
		return err
	}
	defer file.Close()
	return CheckFile(file)
}
