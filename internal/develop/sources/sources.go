// Package sources lists the files whose change calls for a build, and the folders that must be watched to hear of one.
//
// It never enters a folder that it can rule out, so the size of node_modules or target costs neither time nor watches.
package sources

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/bmatcuk/doublestar/v4"
)

// Rules say which files are a module's sources. All paths in them are absolute.
type Rules struct {
	Dir string
	// Patterns start at Dir. Without any, the sources are the files below Dir that no .gitignore names, from AppDir down.
	Patterns []string
	AppDir   string
	// Never are files and folders that are no sources. NotByDefault are sources only if a pattern matches them.
	Never, NotByDefault []string
}

// A Stamp changes whenever its file is written or replaced.
type Stamp struct {
	Size, modified int64
	device, inode  uint64
}

// StampOf returns the stamp of a file as it is now.
func StampOf(info fs.FileInfo) Stamp {
	stamp := Stamp{Size: info.Size(), modified: info.ModTime().UnixNano()}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		stamp.device, stamp.inode = uint64(stat.Dev), stat.Ino //nolint:unconvert // The type differs between systems.
	}
	return stamp
}

// IsSameFile reports whether two stamps are of one file, at whatever times.
func (s Stamp) IsSameFile(other Stamp) bool {
	return s.device == other.device && s.inode == other.inode
}

// A Listing has sources by their absolute paths.
type Listing struct {
	Files   map[string]Stamp
	Folders []string
}

// List returns the sources as they are now. It leaves out what cannot be read, since the build will report that if it matters.
func List(rules Rules) Listing {
	l := Listing{Files: map[string]Stamp{}}
	if len(rules.Patterns) == 0 {
		l.addByDefault(rules, rules.Dir, ignoresAbove(rules.Dir, rules.AppDir))
	}
	for _, pattern := range rules.Patterns {
		base, rest := doublestar.SplitPattern(strings.TrimSuffix(pattern, "/"))
		if !filepath.IsAbs(base) {
			base = filepath.Join(rules.Dir, base)
		}
		if rest == "." || rest == ".." {
			base, rest = filepath.Join(base, rest), "**"
		}
		l.addMatches(rules, base, "", rest)
	}
	return l
}

// ListAll returns every visible file below some folders, such as those that are served as they are.
func ListAll(folders []string) Listing {
	l := Listing{Files: map[string]Stamp{}}
	for _, folder := range folders {
		l.addMatches(Rules{}, folder, "", "**")
	}
	return l
}

func (l *Listing) enter(folder string) []fs.DirEntry {
	entries, err := os.ReadDir(folder)
	if err == nil {
		l.Folders = append(l.Folders, folder)
	}
	return entries
}

// add follows a link to a file. A link to a folder is not followed, since it may lead in a circle.
func (l *Listing) add(file string) {
	if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() {
		l.Files[file] = StampOf(info)
	}
}

func (l *Listing) addByDefault(rules Rules, folder string, above ignores) {
	ignored := above.with(folder)
	for _, entry := range l.enter(folder) {
		name, file := entry.Name(), filepath.Join(folder, entry.Name())
		switch {
		case name[0] == '.', isLeftover(name), slices.Contains(rules.Never, file), slices.Contains(rules.NotByDefault, file):
		case ignored.has(file, entry.IsDir()):
		case !entry.IsDir():
			if !isUsualOutput(name) {
				l.add(file)
			}
		case !isToolchainFolder(file) && (folder != rules.Dir || !slices.Contains(outputFoldersAtTop, name)):
			l.addByDefault(rules, file, ignored)
		}
	}
}

// addMatches adds the files below base/folder that match a pattern, or that lie in a folder which does. A wildcard matches
// nothing that is hidden or a toolchain's, but a name in the pattern does.
func (l *Listing) addMatches(rules Rules, base, folder, pattern string) {
	segments := strings.Split(pattern, "/")
	for _, entry := range l.enter(filepath.Join(base, folder)) {
		name := path.Join(folder, entry.Name())
		file, isNamed := filepath.Join(base, name), slices.Contains(segments, entry.Name())
		isHidden := entry.Name()[0] == '.' && !slices.ContainsFunc(segments, func(segment string) bool {
			return strings.HasPrefix(segment, ".") && doublestar.MatchUnvalidated(segment, entry.Name())
		})
		switch {
		case isHidden, isLeftover(entry.Name()), slices.Contains(rules.Never, file):
		case !entry.IsDir():
			if doublestar.MatchUnvalidated(pattern, name) || doublestar.MatchUnvalidated(pattern+"/**", name) {
				l.add(file)
			}
		case mayLeadToMatch(segments, name) && (isNamed || !isToolchainFolder(file)):
			l.addMatches(rules, base, name, pattern)
		}
	}
}

func mayLeadToMatch(segments []string, folder string) bool {
	for i, name := range strings.Split(folder, "/") {
		// Alternatives in braces may have slashes of their own.
		if i == len(segments) || segments[i] == "**" || strings.Count(segments[i], "{") != strings.Count(segments[i], "}") {
			return true
		}
		if !doublestar.MatchUnvalidated(segments[i], name) {
			return false
		}
	}
	return true
}
