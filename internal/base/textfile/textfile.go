// Package textfile reads text as editors save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Read returns a file's text, normalized. Its error names the file.
func Read(path string) ([]byte, error) {
	text, err := os.ReadFile(path)
	if err == nil {
		return Normalize(text), nil
	}
	// --config and --env-file are easily typed for --config-var and --env, and the value may then be a secret.
	if key, _, isPair := strings.Cut(path, "="); isPair {
		if _, err := os.Lstat(path); err != nil && !errors.Is(err, fs.ErrPermission) {
			path = key + "=…"
		}
	}
	return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
}

// Normalize returns text as UTF-8 with Unix line ends and no byte-order mark.
// Bytes that are not valid UTF-8 are left for the parser to point at.
func Normalize(text []byte) []byte {
	text = bytes.ReplaceAll(Decode(text), []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
}

// Decode is [Normalize] for text whose line ends may be data.
func Decode(text []byte) []byte {
	var unmarked transform.Transformer = transform.Nop
	// UTF-16 without a mark shows in the zero half of an ASCII first character.
	if len(text) >= 2 && text[0] != 0 && text[1] == 0 {
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	} else if len(text) >= 2 && text[0] == 0 && text[1] != 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	if decoded, _, err := transform.Bytes(unicode.BOMOverride(unmarked), text); err == nil {
		text = decoded
	}
	return text
}
