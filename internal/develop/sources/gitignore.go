package sources

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/textfile"
)

// ignores are the lines of all .gitignore files from the app's folder down to some other, in that order.
type ignores []ignore

type ignore struct {
	// folder has the file, with a final slash. The pattern starts there.
	folder, pattern          string
	isNegated, isOnlyFolders bool
}

// ignoresAbove reads the files from top down to the folder above dir. There are none if dir is not below top.
func ignoresAbove(dir, top string) ignores {
	if relative, isInside := fileset.PathInside(top, dir); !isInside || relative == "." {
		return nil
	}
	return ignoresAbove(filepath.Dir(dir), top).with(filepath.Dir(dir))
}

// with adds a folder's own file, if it has one.
func (list ignores) with(folder string) ignores {
	text, err := textfile.Read(filepath.Join(folder, ".gitignore"))
	if err != nil {
		return list
	}
	list = slices.Clip(list)
	literalBraces := strings.NewReplacer("{", `\{`, "}", `\}`) // git has no alternatives.
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimRight(line, " \r\n"); line == "" || line[0] == '#' {
			continue
		}
		entry := ignore{folder: strings.TrimSuffix(folder, "/") + "/"}
		line, entry.isNegated = strings.CutPrefix(line, "!")
		line, entry.isOnlyFolders = strings.CutSuffix(line, "/")
		if !strings.Contains(line, "/") { // A bare name matches at any depth.
			line = "**/" + line
		}
		if inside, isForContent := strings.CutSuffix(line, "/**"); isForContent { // That does not match the folder itself.
			line = inside + "/**/*"
		}
		if entry.pattern = literalBraces.Replace(strings.TrimPrefix(line, "/")); doublestar.ValidatePattern(entry.pattern) {
			list = append(list, entry)
		}
	}
	return list
}

// has reports whether the last line that matches a path ignores it.
func (list ignores) has(path string, isFolder bool) bool {
	for _, entry := range slices.Backward(list) {
		if (isFolder || !entry.isOnlyFolders) && doublestar.MatchUnvalidated(entry.pattern, strings.TrimPrefix(path, entry.folder)) {
			return !entry.isNegated
		}
	}
	return false
}
