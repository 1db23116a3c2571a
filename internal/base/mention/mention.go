// Package mention lets a library's errors and log records name a setting without knowing how the user sets it.
//
// The same limit can be a flag, an environment variable, a key in runner.toml or a field of a Go struct. A library
// therefore writes only the setting's name, in a fixed phrase that reads well as it is:
//
//	raise the setting max-memory
//
// Whoever knows where the value came from then calls [Reword], and the user reads "raise --max-memory". A mention is
// plain text so that it survives being wrapped in other errors, and being sent from the compiler's child process.
package mention

import (
	"strings"

	"github.com/runner/runner/internal/base/lazy"
)

const (
	prefix     = "the setting "
	barePrefix = "setting of "
)

var pattern = lazy.Regexp(`(?:` + prefix + `|\b` + barePrefix + `)([a-z]+(?:-[a-z]+)*)(?: = (\S*[^\s.,;]))?`)

// Setting returns the phrase that names a setting. The name is its flag without the dashes.
func Setting(name string) string { return prefix + name }

// SettingOf is [Setting] without the article, for use after an adjective: "a larger setting of max-stack" is
// reworded as "a larger --max-stack".
func SettingOf(name string) string { return barePrefix + name }

// SettingWith is [Setting] with an example of a value, such as NAME. The example must have no spaces.
func SettingWith(name, example string) string { return prefix + name + " = " + example }

// Reword replaces each mention in text with what word returns for it. example is empty for a mention without one.
// If word returns "", the mention stays as it is.
func Reword(text string, word func(name, example string) string) string {
	if !strings.Contains(text, prefix) && !strings.Contains(text, barePrefix) {
		return text
	}
	return pattern().ReplaceAllStringFunc(text, func(phrase string) string {
		parts := pattern().FindStringSubmatch(phrase)
		if worded := word(parts[1], parts[2]); worded != "" {
			return worded
		}
		return phrase
	})
}
