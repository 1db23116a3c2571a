package setting

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/runner/runner/internal/base/lazy"
)

// maxExpanded bounds a value. Forty lines that each repeat the one before would otherwise fill the memory.
const maxExpanded = 1 << 20

// dotenvToken matches an escape or a reference. As in Spin, a name without braces ends at an underscore.
var dotenvToken = lazy.Regexp(`(?s)\\.|\$\{[^}]*\}|\$[\pL\pN]*`)

// A DotenvValue is a variable of a Spin app's .env file. What is wrong with it matters only if the app asks for it.
type DotenvValue struct {
	Text string
	// Notice, unless it is empty, says that a part of Text is probably not as it was meant.
	Notice string
	Err    error
}

// Dotenv reads a Spin app's .env file. It differs from [ParseEnvFile] where Spin does: outside single quotes, ${NAME} and
// $NAME stand for a variable of this process or of an earlier line, and a backslash escapes the character after it.
//
// Other programs often share the file. So a line that sets no variable is only worth a notice, unless it mentions the
// prefix of the app's own variables. No notice or error holds any of the file's text.
func Dotenv(path, prefix string, env Environment) (values map[string]DotenvValue, notices []string, _ error) {
	entries, err := readEnvEntries(path, env)
	if err != nil {
		return nil, nil, err
	}
	values = map[string]DotenvValue{}
	for _, entry := range entries {
		switch {
		case entry.key != "":
			values[entry.key] = entry.expand(values, env)
		case strings.Contains(entry.line, prefix):
			return nil, nil, fmt.Errorf("%s: %w", entry.position, entry.err)
		default:
			notices = append(notices, fmt.Sprintf("%s: %v; going on without it", entry.position, entry.err))
		}
	}
	return values, notices, nil
}

// expand returns the entry's value, given the variables of the lines before it.
func (e envEntry) expand(earlier map[string]DotenvValue, env Environment) (v DotenvValue) {
	fail := func(err error) { v.Err = cmp.Or(v.Err, fmt.Errorf("%s: %w", e.position, err)) }
	if e.err != nil {
		fail(e.err)
	}
	if e.err != nil || e.quote == '\'' {
		return DotenvValue{Text: e.text, Err: v.Err}
	}
	added := 0
	v.Text = dotenvToken().ReplaceAllStringFunc(e.text, func(token string) string {
		if token[0] == '\\' {
			return e.unescape(token)
		}
		name := strings.Trim(token[1:], "{}")
		found, isSet := earlier[name]
		if inherited, isInherited := env(name); isInherited {
			found, isSet = DotenvValue{Text: inherited}, true
		}
		switch added += len(found.Text); {
		case added > maxExpanded:
			fail(fmt.Errorf("the variables that this value names are over %d MiB together", maxExpanded>>20))
			return ""
		case !isSet && strings.HasPrefix(token, "${"):
			found.Notice = e.position + ": a ${NAME} here names no variable that is set, and as in Spin stands for nothing"
		case !isSet: // Spin would drop the text, which is more likely a part of a password.
			fail(errors.New("a $ here names no variable that is set; write ${NAME} for a variable, or put the value in single quotes to keep the $"))
		}
		v.Notice, v.Err = cmp.Or(v.Notice, found.Notice), cmp.Or(v.Err, found.Err)
		return found.Text
	})
	if CheckVariable(e.key, v.Text) != nil {
		fail(errors.New("a variable that this value names is not UTF-8 text"))
	}
	return v
}

// unescape reads a backslash and the character after it. Those that Spin refuses mean what they do for [ParseEnvFile].
func (e envEntry) unescape(token string) string {
	switch {
	case strings.Contains(`\'"$ `, token[1:]) || token == `\#` && e.quote == 0:
		return token[1:]
	case token == `\n` || e.quote == '"':
		return escapes.Replace(token)
	}
	return token
}
