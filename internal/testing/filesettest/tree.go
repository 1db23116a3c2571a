// Package filesettest makes random folders with links of every kind, for tests of all that chooses files.
package filesettest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Secret starts the content of every file that is hidden or lies outside the folder.
const Secret = "s3cret"

// A Tree says what a correct choice from a random folder must hold.
type Tree struct {
	// Wanted has the content of each visible file, and of each visible link that leads straight to one.
	Wanted map[string]string
	// Names are all paths worth asking for, with those that pass through a link.
	Names []string
}

// Grow fills the folder dir, which must be absolute, and a folder beside it that links lead to.
func Grow(t testing.TB, random *rand.Rand, dir string) Tree {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	pick := func(names []string) string { return names[random.IntN(len(names))] }
	isHidden := func(name string) bool { return strings.Contains("/"+name, "/.h") }

	outside := "../" + filepath.Base(dir) + "-outside" // The name starts like the folder's own.
	check(os.MkdirAll(dir, 0o755))
	check(os.Mkdir(filepath.Join(dir, outside), 0o755))
	check(os.WriteFile(filepath.Join(dir, outside, "key"), []byte(Secret), 0o644))
	tree, contents := Tree{Wanted: map[string]string{}}, map[string]string{}
	folders, targets := []string{"."}, []string{".", "..", outside, outside + "/key", outside + "/missing", "missing"}
	var links []string
	for i := range 40 {
		parent := pick(folders)
		name := path.Join(parent, fmt.Sprint(pick([]string{"v", "v", "v", ".h"}), i))
		full, content := filepath.Join(dir, name), ""
		switch kind := random.IntN(20); {
		case kind < 4:
			check(os.Mkdir(full, 0o755))
			folders = append(folders, name)
		case kind < 11:
			if content = "public " + name; isHidden(name) {
				content = Secret + " " + name
			}
			check(os.WriteFile(full, []byte(content), 0o644))
			contents[name] = content
		case kind < 12:
			check(syscall.Mkfifo(full, 0o644))
		default:
			target := pick(append(targets, name)) // A link may lead to itself.
			if !isHidden(target) {
				content = contents[target]
			}
			text := filepath.Join(dir, target)
			if random.IntN(3) > 0 {
				text, _ = filepath.Rel(filepath.Join(dir, parent), text)
			}
			check(os.Symlink(text, full))
			links = append(links, name)
		}
		if content != "" && !isHidden(name) {
			tree.Wanted[name] = content
		}
		targets, tree.Names = append(targets, name), append(tree.Names, name)
	}
	for _, link := range links {
		entries, _ := os.ReadDir(filepath.Join(dir, link) + "/.") // Most links lead to no folder.
		for _, entry := range entries {
			tree.Names = append(tree.Names, link+"/"+entry.Name())
		}
	}
	return tree
}
