package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/unicode/runenames"

	"github.com/runner/runner/internal/base/lazy"
)

// The decoder has no types for these errors, and words them in Go's terms.
var (
	wrongKind  = lazy.Regexp(`^cannot decode TOML (.+?) into (?:struct field \S+ of type )?(\S+)$`)
	wrongTable = lazy.Regexp(`^cannot store (a table|an array table) in a (\S+)$`)
	tooLarge   = lazy.Regexp(`cannot be stored in|64-bit|unable to parse float`)
	character  = lazy.Regexp(`:? (but got )?U\+[0-9A-F]{4,}( '.')?`)
)

// TOMLError gives a decoding error its file and line. knownKeys is shown with an unknown key.
func TOMLError(path string, text []byte, err error, knownKeys string) error {
	if strict, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := strict.Errors[0]
		line, _ := first.Position()
		return fmt.Errorf("%s:%d: unknown key %q; %s", path, line, strings.Join(first.Key(), "."), knownKeys)
	}
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := decode.Position()
		return fmt.Errorf("%s:%d: %s", path, line, explain(text, decode))
	}
	return fmt.Errorf("%s: %w", path, err)
}

func explain(text []byte, err *toml.DecodeError) string {
	message, key := strings.TrimPrefix(err.Error(), "toml: "), strings.Join(err.Key(), ".")
	if parts := wrongKind().FindStringSubmatch(message); parts != nil {
		return fmt.Sprintf("%q has %s where %s belongs", key, describeKind(parts[1]), describeType(parts[2]))
	}
	if parts := wrongTable().FindStringSubmatch(message); parts != nil {
		if parts[1] == "an array table" {
			return fmt.Sprintf("%q is not a list of tables, so it cannot stand in [[double brackets]]", key)
		}
		return fmt.Sprintf("%q is not a table, so it cannot stand in [brackets]", key)
	}
	if tooLarge().MatchString(message) {
		return "the number is too large"
	}
	syntax, ok := errors.AsType[*toml.DecodeError](toml.Unmarshal(text, new(map[string]any)))
	if ok && syntax.Error() == err.Error() {
		line, column := err.Position()
		if stray := describeStray(bytes.Split(text, []byte("\n"))[line-1][column-1:]); stray != "" {
			return stray
		}
	}
	// The parser's messages quote the character at which it stopped, which may be a part of a secret.
	switch {
	case strings.HasSuffix(message, "at start of value"):
		return "a value is missing here, or is text without quotes"
	case strings.HasPrefix(message, "invalid escape character"):
		return "a backslash in double quotes starts an escape; use single quotes"
	case strings.HasPrefix(message, "expected newline"):
		return "more text follows where the line should end; text needs quotes around all of it"
	}
	return character().ReplaceAllString(message, "")
}

// describeStray names the character that text starts with, unless it is ASCII.
// The parser would name its first byte.
func describeStray(text []byte) string {
	r, size := utf8.DecodeRune(text)
	found := fmt.Sprintf("found %s (%U)", strings.ToLower(runenames.Name(r)), r)
	switch {
	case size == 0 || r < utf8.RuneSelf:
		return ""
	case size == 1:
		return "this is not UTF-8 text; save the file as UTF-8"
	case unicode.IsSpace(r):
		return found + "; use a plain space"
	case !unicode.IsGraphic(r):
		return found + ", which is invisible; delete it"
	case unicode.Is(unicode.Quotation_Mark, r):
		return found + "; use straight quotes"
	case unicode.Is(unicode.Dash, r):
		return found + "; use a plain hyphen"
	}
	return found + ", which may only stand in quotes"
}

func describeKind(kind string) string {
	switch kind {
	case "string":
		return "text in quotes"
	case "integer":
		return "a number"
	case "float":
		return "a decimal fraction"
	case "boolean":
		return "true or false"
	case "array":
		return "a list"
	case "table", "inline table":
		return "a table"
	}
	return "a date or time"
}

func describeType(goType string) string {
	switch {
	case strings.HasPrefix(goType, "int"):
		return "a whole number without quotes"
	case goType == "string":
		return "text in quotes"
	case goType == "bool":
		return "true or false without quotes"
	case strings.HasPrefix(goType, "[]"):
		return "a list in [brackets]"
	case strings.HasSuffix(goType, "Value"):
		return "a single value"
	}
	return "a table"
}
