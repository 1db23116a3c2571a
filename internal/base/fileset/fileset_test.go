package fileset

import (
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/testing/filesettest"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// folderWith makes files that hold their own path, and links for entries such as "link -> target".
func folderWith(t *testing.T, entries ...string) string {
	dir := t.TempDir()
	for _, entry := range entries {
		name, target, isLink := strings.Cut(entry, " -> ")
		must(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		if isLink {
			must(os.Symlink(strings.Replace(target, "TOP", dir, 1), filepath.Join(dir, name)))
		} else {
			must(os.WriteFile(filepath.Join(dir, name), []byte(name), 0o644))
		}
	}
	return dir
}

// contentOf returns "" for all that is refused or is not a regular file.
func contentOf(dir, name string) string {
	file, err := Open(dir, name)
	if err != nil {
		return ""
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	content, err := io.ReadAll(file)
	must(err)
	return string(content)
}

func TestEachKindOfLink(t *testing.T) {
	top := folderWith(t, "secret", "current -> site", "site/a", "site/.env", "site/.git/config", "site/.well-known/b", "site/sub/c",
		"site/in -> a", "site/absolute -> TOP/site/a", "site/folder -> sub", "site/round -> ../site/a", "site/.#a -> user@host.1",
		"site/broken -> none", "site/circle -> .", "site/env -> .env", "site/git -> .git", "site/loop -> loop", "site/out -> ../secret", "site/up -> ..")
	for _, dir := range []string{top + "/site", top + "/current"} {
		listing, err := List(dir, Filter{})
		must(err)
		if got, want := strings.Join(listing.Names, " "), ".well-known/b a absolute folder/c in round sub/c"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		want := fmt.Sprintf("[broken: %v circle: %v env: %v git: %[3]v loop: %[1]v out: %[4]v up: %[4]v]", errBroken, errCircle, errHidden, errOutside)
		if got := strings.ReplaceAll(fmt.Sprint(listing.LeftOut), dir+"/", ""); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		for name, want := range map[string]string{
			"a": "site/a", "absolute": "site/a", "folder/c": "site/sub/c", "env": "", "git/config": "", "out": "", "up/secret": "", "up/site/a": "",
		} {
			if got := contentOf(dir, name); got != want {
				t.Errorf("%s: got %q, want %q", name, got, want)
			}
		}
	}
}

func TestAKubernetesVolumeIsVisible(t *testing.T) {
	volume := []string{"..2026_01_02/page", "..2026_01_02/.env", "page -> ..data/page", "env -> ..data/.env", "direct -> ..2026_01_02/page"}
	dir := folderWith(t, append(volume, "..data -> ..2026_01_02")...)
	listing, err := List(dir, Filter{})
	if got := fmt.Sprintln(listing.Names, contentOf(dir, "page"), err); got != "[direct page] ..2026_01_02/page <nil>\n" {
		t.Errorf("got %s", got)
	}
	if got := contentOf(folderWith(t, volume...), "direct"); got != "" {
		t.Errorf("a folder that is no such volume gave %q", got)
	}
}

func TestLinksToFoldersAreBounded(t *testing.T) {
	// The links in b are followed once directly and once for each link in a, which makes 99 + 100 * 99 + 1.
	entries := []string{"c/file", "last -> c"}
	for i := range 99 {
		entries = append(entries, fmt.Sprintf("a/%d -> ../b", i), fmt.Sprintf("b/%d -> ../c", i))
	}
	dir := folderWith(t, entries...)
	if listing, err := List(dir, Filter{}); err != nil || len(listing.Names) != 100*99+2 {
		t.Errorf("at the limit: %d files, %v", len(listing.Names), err)
	}
	must(os.Symlink("c", dir+"/one-more"))
	if _, err := List(dir, Filter{}); err == nil || !strings.Contains(err.Error(), "more than 10000 links") {
		t.Errorf("over the limit: %v", err)
	}
}

func TestWhatVanishesWasNeverThere(t *testing.T) {
	t.Chdir(folderWith(t, "site/a", "site/b", "site/folder/c", "site/link -> a", "site/z"))
	listing, err := List("site", Filter{Keep: func(string) bool { // This is first called after the folder has been read.
		must(os.RemoveAll("site/folder"))
		must(os.RemoveAll("site/link"))
		return true
	}})
	if got := fmt.Sprint(listing, err); got != "{[a b z] []} <nil>" {
		t.Errorf("got %s", got)
	}

	var c Copy
	c.AddFolder("site", listing.Names)
	must(os.Remove("site/b"))
	must(c.Write("first"))
	if copied, _ := filepath.Glob("first/site/*"); fmt.Sprint(copied) != "[first/site/a first/site/z]" {
		t.Errorf("got %s", copied)
	}

	c.AddFile("site/b")
	if err := c.Write("second"); fmt.Sprint(err) != "site/b: no such file or directory" {
		t.Errorf("a file that was named: got %v", err)
	}
	if _, err := os.Stat("second"); !os.IsNotExist(err) {
		t.Errorf("half a copy was left: %v", err)
	}
}

func TestRandomFoldersShowAllThatIsVisibleAndNothingElse(t *testing.T) {
	for seed := range uint64(50) {
		t.Chdir(t.TempDir())
		dir, _ := filepath.Abs("site")
		tree := filesettest.Grow(t, rand.New(rand.NewPCG(seed, 0)), dir)
		listing, err := List("site", Filter{})
		must(err)
		var c Copy
		c.AddFolder("site", listing.Names)
		must(c.Write("out"))

		var copied []string
		must(fs.WalkDir(os.DirFS("out/site"), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			copied = append(copied, name)
			content, err := os.ReadFile("out/site/" + name)
			if !entry.Type().IsRegular() || !strings.HasPrefix(string(content), "public") || string(content) != contentOf("site", name) {
				t.Errorf("seed %d: the copy of %s is %v with %q", seed, name, entry.Type(), content)
			}
			return err
		}))
		if !slices.Equal(copied, listing.Names) {
			t.Errorf("seed %d: listed %q and copied %q", seed, listing.Names, copied)
		}
		for name, want := range tree.Wanted {
			if got := contentOf("site", name); got != want || !slices.Contains(copied, name) {
				t.Errorf("seed %d: %s is not listed, or has %q", seed, name, got)
			}
		}
		for _, name := range tree.Names {
			if IsVisible(name) && strings.Contains(contentOf("site", name), filesettest.Secret) {
				t.Errorf("seed %d: %s leads to a secret", seed, name)
			}
		}
	}
}
