package spin

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/runner/runner/internal/host/sandboxfs"
)

func listing(t *testing.T, folder *sandboxfs.File, prefix string) (names []string) {
	for entry, _ := folder.NextEntry(); entry != nil; entry, _ = folder.NextEntry() {
		if !entry.IsDir() {
			names = append(names, prefix+entry.Name())
			continue
		}
		inner, err := folder.Open(entry.Name(), sandboxfs.OpenOptions{Read: true})
		equal(t, "the error", err, nil)
		names = append(names, listing(t, inner, prefix+entry.Name()+"/")...)
	}
	if names == nil {
		return []string{prefix} // It is an empty folder.
	}
	return names
}

func TestFilesAreChosenAsInSpin(t *testing.T) {
	top, link := t.TempDir(), func(target string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(target), Mode: fs.ModeSymlink}
	}
	equal(t, "the error", os.CopyFS(top, fstest.MapFS{
		"outside.txt": {}, "app/a.txt": {}, "app/site/b.txt": {}, "app/site/c.png": {}, "app/site/deep/d.txt": {},
		"app/linked/e.txt": {}, "app/linked/same": link("e.txt"), "app/linked/circle": link("."), "app/leaky/out": link("../../outside.txt"),
		"app/.env": {}, "app/site/.hidden": {}, "app/site/.#b.txt": link("user@host.1"), "app/leaky/env": link("../.env"), "app/leaky/a": link("../a.txt"),
		"app/empty": {Mode: fs.ModeDir}, "alias": link("app"),
	}), nil)
	for lines, want := range map[string]string{
		`files = ["a.txt", "site/*"]`:                      "a.txt site/b.txt site/c.png",
		`files = ["site"]`:                                 "site/b.txt site/c.png site/deep/d.txt",
		`files = ["site/**/*.txt"]`:                        "site/b.txt site/deep/d.txt",
		`files = ["s?te/[!b].*"]`:                          "site/c.png",
		"files = ['site/**/*']\nexclude_files = ['*.txt']": "site/c.png",
		"files = [{ source = 'site', destination = '/' }]\nexclude_files = ['site/deep/*']": "b.txt c.png",
		`files = [{ source = "../outside.txt", destination = "/etc/x" }]`:                   "etc/x",
		"files = ['linked/s*', 'linked/e.txt']":                                             "linked/e.txt linked/same",
		"files = ['leaky']\nexclude_files = ['leaky/*']":                                    "leaky/",
		`files = ["linked/c*/*"]`:                                                           "linked/circle: the link leads to a folder that it is in",
		`files = ["leaky"]`:                                                                 "leaky/out: the link leads out of its folder",
		`files = ["leaky/*"]`:                                                               "leaky/a: the link leads out of its folder",
		`files = ["*", "site/.h*"]`:                                                         "a.txt site/.hidden",
		`files = [".env"]`:                                                                  ".env",
		`files = ["empty", { source = "empty", destination = "/a/b" }]`:                     "a/b/ empty/",
		"files = [{ source = '" + top + "/app/site', destination = '/' }]\nexclude_files = ['site/deep/*', '" + top + "/*.png']": "b.txt",
		"files = [{ source = '" + top + "/alias/site', destination = '/' }]\nexclude_files = ['site/deep/*']":                    "b.txt c.png",
		"files = [{ source = '../app/site', destination = '/' }]\nexclude_files = ['site/*.txt']":                                "c.png",
		`files = ["none/*"]`:                                           `spin.toml:9: the pattern "none/*" matches no file`,
		`files = ["missing"]`:                                          `spin.toml:9: the files "missing": no such file`,
		`files = [{ source = "a.txt", destination = "/" }]`:            "needs a file's name",
		`files = ["site", { source = "a.txt", destination = "site" }]`: "/site would be both a file and a folder",
	} {
		files, err := parsed(t, filepath.Join(top, "app/spin.toml"), oneComponent+lines).Components[0].Files()
		if err != nil || files.Notices != nil {
			said := fmt.Sprint(err, files.Notices)
			equal(t, said+" has "+want, strings.Contains(want, " ") && strings.Contains(said, want), true)
			equal(t, "files beside a notice", err == nil && len(files.Tree.Files()) > 0, false)
			continue
		}
		session := &sandboxfs.Session{}
		root, _ := session.OpenGrant(sandboxfs.Grant{Tree: files.Tree, ReadOnly: true})
		equal(t, lines, strings.Join(slices.Sorted(slices.Values(listing(t, root, ""))), " "), want)
		session.Close()
	}
}
