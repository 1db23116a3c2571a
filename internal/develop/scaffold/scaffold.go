// Package scaffold starts a project from one of the examples. The program embeds their files, so each template is tested and
// documented as the example that it is.
package scaffold

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// renamed ends the name of a file that would mean something to this repository's own tools under its real name.
const renamed = ".in"

// A template is one example.
type template struct {
	// names are what users call its language. The first is the one that is listed.
	names   []string
	example string
}

var templates = []template{
	{[]string{"rust", "rs"}, "rust"},
	{[]string{"js", "javascript"}, "hono"},
	{[]string{"ts", "typescript"}, "typescript"},
	{[]string{"python", "py"}, "spin-python"},
	{[]string{"go", "golang"}, "go-handler"},
}

// Languages lists the languages as a choice in a sentence.
func Languages() string {
	var names []string
	for _, t := range templates {
		names = append(names, t.names[0])
	}
	return strings.Join(names[:len(names)-1], ", ") + " or " + names[len(names)-1]
}

// ExampleFor returns the folder of a language's template, below examples.
func ExampleFor(language string) (string, error) {
	at := slices.IndexFunc(templates, func(t template) bool { return slices.Contains(t.names, strings.ToLower(language)) })
	if at < 0 {
		return "", fmt.Errorf("there is no template for %q; choose %s", language, Languages())
	}
	return templates[at].example, nil
}

// Write copies a template's files into a folder, which it makes if need be, and returns their names. If any of them is there
// already it writes none. After any other error it removes those that it has written.
func Write(files fs.FS, dir string) (written []string, err error) {
	var originals []string
	err = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			originals = append(originals, name)
		}
		return err
	})
	for _, name := range originals {
		path := filepath.Join(dir, strings.TrimSuffix(name, renamed))
		if _, statErr := os.Lstat(path); statErr == nil {
			err = errors.Join(err, fmt.Errorf("%s: is there already, so nothing was written; name another folder", path))
		}
	}
	for _, name := range originals {
		if err != nil {
			break
		}
		if err = create(files, name, filepath.Join(dir, strings.TrimSuffix(name, renamed))); err == nil {
			written = append(written, strings.TrimSuffix(name, renamed))
		}
	}
	if err == nil {
		return written, nil
	}
	for _, name := range written {
		_ = os.Remove(filepath.Join(dir, name))
	}
	return nil, err
}

func create(files fs.FS, name, path string) error {
	content, err := fs.ReadFile(files, name)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o777)
	}
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
