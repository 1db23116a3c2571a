package spin

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/setting"
)

// A fileSelection is a component's files and exclude_files.
type fileSelection struct {
	folder, position string // the manifest's, and the line of files
	mounts           []mount
	excluded         []*regexp.Regexp
}

// A mount is a file, a folder or a pattern, with the path at which the guest sees it.
type mount struct {
	source, destination string
	pattern             *regexp.Regexp // nil if source cannot be one
}

func readFiles(component node, folder string) fileSelection {
	s := fileSelection{folder: folder, position: component.get("files").position()}
	for _, n := range component.get("files").items() {
		if n.isTable() {
			n.only("source", "destination")
			s.mounts = append(s.mounts, mount{source: n.get("source").required().text(), destination: n.get("destination").required().text()})
			continue
		}
		m := mount{source: path.Clean(n.text()), destination: n.text()}
		if !filepath.IsLocal(m.source) || m.source == "." {
			n.refuse("%q is not a path or pattern below the manifest's folder; write { source = %[1]q, destination = \"/\" } for a whole folder", n.text())
		} else if strings.ContainsAny(m.source, "*?[") {
			m.pattern = readPattern(n, "[^/]")
		}
		s.mounts = append(s.mounts, m)
	}
	for _, n := range component.get("exclude_files").items() {
		s.excluded = append(s.excluded, readPattern(n, ".")) // Here, as in Spin, * also matches a slash.
	}
	return s
}

var globToken = lazy.Regexp(`(?s)\*\*/|\*\*|\[!?.[^\]]*\]|.`)

// readPattern translates a glob, in which ? matches what anyCharacter does.
func readPattern(n node, anyCharacter string) *regexp.Regexp {
	translated := globToken().ReplaceAllStringFunc(path.Clean(n.text()), func(token string) string {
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
		n.refuse("%q is not a pattern such as assets/**/*.png", n.text())
	}
	return pattern
}

func (s fileSelection) sources() (sources []string) {
	for _, m := range s.mounts {
		sources = append(sources, m.source)
	}
	return sources
}

// Files looks for the component's files, and returns nil if the manifest names none. Spin copies
// them. runner reads them where they are, so it starts at once and needs nowhere to write.
func (c *Component) Files() (*sandboxfs.Tree, error) {
	if c.files.mounts == nil {
		return nil, nil
	}
	tree := sandboxfs.NewTree()
	for _, m := range c.files.mounts {
		if err := c.files.add(tree, m); err != nil {
			return nil, c.files.blame(m, err)
		}
	}
	return tree, nil
}

// FilePaths returns the host's files and folders from which [Component.Files] would make the same tree again.
func (c *Component) FilePaths() (paths []string, _ error) {
	for _, m := range c.files.mounts {
		tree := sandboxfs.NewTree()
		if err := c.files.add(tree, m); err != nil {
			return nil, c.files.blame(m, err)
		}
		source := setting.From(c.files.folder, m.source)
		if info, err := os.Stat(source); err == nil {
			if paths = append(paths, source); !info.IsDir() {
				continue // The tree has where its links lead, and not the name that the manifest uses.
			}
		}
		for _, file := range tree.Files() {
			paths = append(paths, filepath.Join(file.Root, file.Name))
		}
	}
	return paths, nil
}

func (s fileSelection) blame(m mount, err error) error {
	return fmt.Errorf("%s: the files %q: %w", s.position, m.source, err)
}

func (s fileSelection) add(tree *sandboxfs.Tree, m mount) error {
	source, destination := setting.From(s.folder, m.source), path.Clean("/" + m.destination)[1:]
	info, err := os.Stat(source)
	switch {
	case err != nil && m.pattern != nil:
		return s.addMatches(tree, m)
	case err != nil:
		return errors.Unwrap(err)
	case info.IsDir():
		return walk(source, func(string) bool { return true }, func(name string) error {
			if s.excludes(path.Join(m.source, name)) {
				return nil
			}
			return addFile(tree, path.Join(destination, name), source, name)
		})
	case destination == "" || strings.HasSuffix(m.destination, "/"):
		return errors.New("it is a file, so its destination needs a file's name")
	}
	// A file that is named outright may be a link to anywhere.
	if source, err = filepath.EvalSymlinks(source); err != nil {
		return err
	}
	return addFile(tree, destination, filepath.Dir(source), filepath.Base(source))
}

// addMatches enters only the folders that the pattern can reach, and so stays out of a build's output.
func (s fileSelection) addMatches(tree *sandboxfs.Tree, m mount) error {
	literal := m.source[:strings.IndexAny(m.source, "*?[")]
	mayEnter := func(name string) bool {
		isWithinDepth := strings.Contains(m.source, "**") || strings.Count(name, "/") < strings.Count(m.source, "/")
		return isWithinDepth && (strings.HasPrefix(literal, name+"/") || strings.HasPrefix(name, literal))
	}
	return walk(s.folder, mayEnter, func(name string) error {
		if !m.pattern.MatchString(name) || s.excludes(name) {
			return nil
		}
		return addFile(tree, name, s.folder, name)
	})
}

func (s fileSelection) excludes(name string) bool {
	return slices.ContainsFunc(s.excluded, func(pattern *regexp.Regexp) bool { return pattern.MatchString(name) })
}

// addFile passes over what is neither a regular file nor a link, such as a socket.
func addFile(tree *sandboxfs.Tree, destination, root, name string) error {
	info, err := os.Lstat(filepath.Join(root, name))
	if err == nil && info.Mode().Type() == fs.ModeSymlink {
		// Whoever can write in the folder must not be able to show the guest other files.
		if info, err = statWithin(root, name); err != nil {
			return fmt.Errorf("%s is a link that is broken or leads out of %s; remove it, or list it in exclude_files", filepath.Join(root, name), root)
		}
	}
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	return tree.Add(destination, root, name)
}

func statWithin(root, name string) (fs.FileInfo, error) {
	confined, err := os.OpenRoot(root)
	if err != nil {
		return nil, err
	}
	defer confined.Close()
	return confined.Stat(name)
}

// walk visits all that is not a folder, by its path below root. It follows links to folders within root, but not round in a circle.
func walk(root string, mayEnter func(name string) bool, visit func(name string) error) error {
	confined, err := os.OpenRoot(root)
	if err != nil {
		return err
	}
	defer confined.Close()
	var enter func(folder string, above []fs.FileInfo) error
	enter = func(folder string, above []fs.FileInfo) error {
		entries, err := fs.ReadDir(confined.FS(), folder)
		for i := 0; i < len(entries) && err == nil; i++ {
			name := path.Join(folder, entries[i].Name())
			var info fs.FileInfo
			if !entries[i].Type().IsRegular() {
				info, _ = confined.Stat(name)
			}
			if info == nil || !info.IsDir() {
				err = visit(name)
			} else if mayEnter(name) && !slices.ContainsFunc(above, func(folder fs.FileInfo) bool { return os.SameFile(folder, info) }) {
				err = enter(name, append(above, info))
			}
		}
		return err
	}
	top, err := confined.Stat(".")
	if err != nil {
		return err
	}
	return enter(".", []fs.FileInfo{top})
}
