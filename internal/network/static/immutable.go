package static

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// keptForGood is a year, which is the most that HTTP has a meaning for.
const keptForGood = "public, max-age=31536000, immutable"

// A Glob matches the paths of files within a static folder.
type Glob string

// ParseGlob reads a pattern such as assets/**. One that ends with a slash stands for all that is in that folder.
func ParseGlob(text string) (Glob, error) {
	pattern := strings.TrimPrefix(strings.TrimPrefix(strings.TrimSpace(text), "./"), "/")
	if strings.HasSuffix(pattern, "/") {
		pattern += "**"
	}
	if pattern == "" || !doublestar.ValidatePattern(pattern) {
		return "", fmt.Errorf("%q is not a pattern for files within a static folder, such as assets/** or **/*.woff2", text)
	}
	return Glob(pattern), nil
}

// Matches reports whether the file was asked for by a name that one of the globs matches. A fallback page stands in for other
// names, so it never is.
func (f *File) Matches(globs []Glob) bool {
	return !f.isFallback && slices.ContainsFunc(globs, func(glob Glob) bool { return doublestar.MatchUnvalidated(string(glob), f.name) })
}
