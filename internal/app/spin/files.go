package spin

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/sandboxfs"
)

// A fileSelection is a component's files and exclude_files.
type fileSelection struct {
	folder   string // the manifest's
	position setting.Origin
	mounts   []mount
	excluded []*regexp.Regexp
}

// A mount is a file, a folder or a pattern, with the path at which the guest sees it.
type mount struct {
	source, destination string
	pattern             *regexp.Regexp // nil if source cannot be one
	// dotted are the segments of the pattern that start with a dot. As in a shell, only those match hidden names.
	dotted []*regexp.Regexp
}

func readFiles(component tomldoc.Node, folder string) fileSelection {
	s := fileSelection{folder: folder, position: component.Get("files").Origin()}
	for _, n := range component.Get("files").Items() {
		if n.IsTable() {
			n.Only("source", "destination")
			s.mounts = append(s.mounts, mount{source: n.Get("source").Required().Text(), destination: n.Get("destination").Required().Text()})
			continue
		}
		m := mount{source: path.Clean(n.Text()), destination: n.Text()}
		if !filepath.IsLocal(m.source) || m.source == "." {
			n.Refuse("%q is not a path or pattern below the manifest's folder; write { source = %[1]q, destination = \"/\" } for a whole folder", n.Text())
		} else if strings.ContainsAny(m.source, wildcards) {
			m.pattern = readPattern(n, m.source, "[^/]")
			for segment := range strings.SplitSeq(m.source, "/") {
				if strings.HasPrefix(segment, ".") {
					m.dotted = append(m.dotted, readPattern(n, segment, "[^/]"))
				}
			}
		}
		s.mounts = append(s.mounts, m)
	}
	for _, n := range component.Get("exclude_files").Items() {
		s.excluded = append(s.excluded, readPattern(n, path.Clean(n.Text()), ".")) // Here, as in Spin, * also matches a slash.
	}
	return s
}

const wildcards = "*?["

var globToken = lazy.Regexp(`(?s)\*\*/|\*\*|\[!?.[^\]]*\]|.`)

// readPattern translates a glob, in which ? matches what anyCharacter does.
func readPattern(n tomldoc.Node, glob, anyCharacter string) *regexp.Regexp {
	translated := globToken().ReplaceAllStringFunc(glob, func(token string) string {
		switch {
		case token == "**/":
			return "(?:.*/)?"
		case token == "**":
			return ".*"
		case token == "*":
			return anyCharacter + "*"
		case token == "?":
			return anyCharacter
		case token == "[":
			return token // It is not closed, and fails below.
		case strings.HasPrefix(token, "[!"):
			return "[^" + regexp.QuoteMeta(token[2:len(token)-1]) + "]"
		case token[0] == '[':
			return "[" + regexp.QuoteMeta(token[1:len(token)-1]) + "]"
		}
		return regexp.QuoteMeta(token)
	})
	pattern, err := regexp.Compile("(?s)^" + translated + "$")
	if err != nil {
		n.Refuse("%q is not a pattern such as assets/**/*.png", n.Text())
	}
	return pattern
}

func (s fileSelection) sources() (sources []string) {
	for _, m := range s.mounts {
		sources = append(sources, m.source)
	}
	return sources
}

// Files are what a component's files and exclude_files stand for at one moment.
type Files struct {
	// Tree is what the guest sees. It is nil if the manifest names no files.
	Tree *sandboxfs.Tree
	// Sources are the host's files and folders from which the same tree would be made again.
	Sources []Source
	// Notices are for links that were left out, and for patterns that match nothing.
	Notices []string
}

// A Source is a file or a folder that the manifest names, or the folder in which a pattern starts.
type Source struct {
	Path     string
	IsFolder bool
	// Names are the files that were chosen below a folder.
	Names []string
	// destination is where the guest sees it. isPattern says that the guest sees the folder only if it has any of them.
	destination string
	isPattern   bool
}

// Files looks for the component's files. Spin copies them. runner reads them where they are, so it starts at once
// and needs nowhere to write.
func (c *Component) Files() (files Files, _ error) {
	if c.files.mounts != nil {
		files.Tree = sandboxfs.NewTree()
	}
	for _, m := range c.files.mounts {
		if err := c.files.add(&files, m); err != nil {
			return Files{}, fmt.Errorf("%s: the files %q: %w", c.files.position, m.source, err)
		}
	}
	return files, nil
}

func (s fileSelection) add(files *Files, m mount) error {
	source, destination := setting.From(s.folder, m.source), path.Clean("/" + m.destination)[1:]
	info, err := os.Stat(source)
	switch {
	case err != nil && m.pattern != nil:
		return s.addMatches(files, m)
	case err != nil:
		return errors.Unwrap(err)
	case info.IsDir():
		// As in Spin, the guest finds the folder even if it is empty.
		if _, err := files.Tree.AddFolder(destination); err != nil {
			return err
		}
		_, err := s.addFolder(files, m.source, destination, fileset.Filter{})
		return err
	case destination == "" || strings.HasSuffix(m.destination, "/"):
		return errors.New("it is a file, so its destination needs a file's name")
	case !info.Mode().IsRegular():
		return errors.New("it is neither a regular file nor a folder")
	}
	// A file that is named outright may be a link to anywhere.
	target, err := filepath.EvalSymlinks(source)
	if err != nil {
		return err
	}
	files.Sources = append(files.Sources, Source{Path: source, destination: destination})
	return files.Tree.Add(destination, filepath.Dir(target), filepath.Base(target))
}

// addMatches treats the part of a pattern before its first wildcard as the folder that was named, so no link leads out
// of that. It enters only the folders that the pattern can reach, and so stays out of a build's output.
func (s fileSelection) addMatches(files *Files, m mount) (err error) {
	folder, start := path.Split(m.source[:strings.IndexAny(m.source, wildcards)])
	filter := fileset.Filter{
		Enter: func(name string) bool {
			isWithinDepth := strings.Contains(m.source, "**") || strings.Count(folder+name, "/") < strings.Count(m.source, "/")
			return isWithinDepth && strings.HasPrefix(name, start)
		},
		Keep:   func(name string) bool { return m.pattern.MatchString(folder + name) },
		Unhide: func(name string) bool { return matchesAny(m.dotted, path.Base(name)) },
	}
	count := 0
	if info, statErr := os.Stat(setting.From(s.folder, folder)); statErr == nil && info.IsDir() {
		count, err = s.addFolder(files, folder, folder, filter)
	} else if statErr != nil && !fileset.IsAbsent(statErr) {
		return errors.Unwrap(statErr)
	}
	if count == 0 {
		files.Notices = append(files.Notices, fmt.Sprintf("%s: the pattern %q matches no file", s.position, m.source))
	}
	return err
}

// addFolder adds the files below source that pass the filter and are not excluded, and returns how many there are.
func (s fileSelection) addFolder(files *Files, source, destination string, filter fileset.Filter) (count int, _ error) {
	dir, spellings, isWanted := setting.From(s.folder, source), s.spellingsOf(source), filter.Keep
	filter.Keep = func(name string) bool {
		isExcluded := func(folder string) bool { return matchesAny(s.excluded, path.Join(folder, name)) }
		return (isWanted == nil || isWanted(name)) && !slices.ContainsFunc(spellings, isExcluded)
	}
	listing, err := fileset.List(dir, filter)
	if err != nil {
		return 0, err
	}
	for _, link := range listing.LeftOut {
		files.Notices = append(files.Notices, fmt.Sprintf("%s: leaving out %v", s.position, link))
	}
	for _, name := range listing.Names {
		if err := files.Tree.Add(path.Join(destination, name), dir, name); err != nil {
			return 0, err
		}
	}
	files.Sources = append(files.Sources, Source{Path: dir, IsFolder: true, Names: listing.Names, destination: destination, isPattern: isWanted != nil})
	return len(listing.Names), nil
}

// spellingsOf returns the paths by which exclude_files may know a folder. Its patterns start at the manifest's folder,
// also when the source is written as an absolute path or by way of "..".
func (s fileSelection) spellingsOf(source string) []string {
	spellings := []string{source}
	if filepath.IsLocal(source) || source == "" {
		return spellings
	}
	// Either path may lead through a link, so each folder above the source is compared with the manifest's.
	home, err := os.Stat(s.folder)
	absolute, _ := filepath.Abs(setting.From(s.folder, source))
	for above := absolute; err == nil; above = filepath.Dir(above) {
		if info, err := os.Stat(above); err == nil && os.SameFile(info, home) {
			relative, _ := filepath.Rel(above, absolute)
			spellings = append(spellings, relative)
		}
		if above == filepath.Dir(above) {
			break
		}
	}
	return spellings
}

func matchesAny(patterns []*regexp.Regexp, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern *regexp.Regexp) bool { return pattern.MatchString(name) })
}
