package setting

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/lazy"
)

// Hidden is printed in the place of a value that may be a secret.
const Hidden = "(hidden)"

// Variables are names with their values. They are the value of every setting that gives a guest variables, whether it
// gives one or reads a whole file, so that [Merge] can lay such settings over each other.
type Variables map[string]string

// Identity implements [Identified] for a single variable.
func (v Variables) Identity() string {
	if len(v) != 1 {
		return ""
	}
	return slices.Collect(maps.Keys(v))[0]
}

// Merge returns the variables that some settings give, sorted by name. Of two with one name, the later counts.
func Merge(values Values, settings ...Of[Variables]) (pairs [][2]string) {
	merged := Variables{}
	for _, value := range values {
		if slices.Contains(settings, Of[Variables]{value.Row}) {
			maps.Copy(merged, value.Parsed.(Variables))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(merged)) {
		pairs = append(pairs, [2]string{name, merged[name]})
	}
	return pairs
}

// Pair returns the two sides of KEY=VALUE, or of a table's entry. Its error does not repeat the text, which may hold a secret.
func (g Given) Pair() (key, value string, err error) {
	if g.Key != nil {
		return *g.Key, g.Text, CheckVariable(*g.Key, g.Text)
	}
	key, value, found := strings.Cut(g.Text, "=")
	if !found {
		return "", "", errors.New("it is not KEY=VALUE")
	}
	return key, value, CheckVariable(key, value)
}

// ParseVariable is the parser of a setting that takes KEY=VALUE.
func ParseVariable(given Given) (Variables, error) {
	key, value, err := given.Pair()
	return Variables{key: value}, err
}

// RedactValue returns KEY=VALUE without its value.
func RedactValue(text string) string {
	if key, _, isPair := strings.Cut(text, "="); isPair {
		return key + "=" + Hidden
	}
	return text
}

// Inherit returns a variable of runner's own process, which must be set.
func (e Environment) Inherit(name string) (string, error) {
	value, isSet := e(name)
	if !isSet {
		return "", fmt.Errorf("%s is not set in runner's environment", quoteName(name))
	}
	return value, CheckVariable(name, value)
}

// CheckVariable refuses a variable that could not reach a guest unchanged.
func CheckVariable(key, value string) error {
	if key == "" || strings.Contains(key, "=") || strings.Contains(key+value, "\x00") || !utf8.ValidString(key+"="+value) {
		return fmt.Errorf("%s needs a name without = and must be UTF-8 without NUL", quoteName(key))
	}
	return nil
}

var usualName = lazy.Regexp(`^[A-Z_][A-Z0-9_]*$`)

// quoteName shows a variable's name only if it is in capitals. Other text in its place is often a value, or a
// mistyped pair such as KEY:VALUE.
func quoteName(name string) string {
	if usualName().MatchString(name) {
		return strconv.Quote(name)
	}
	return "the variable"
}
