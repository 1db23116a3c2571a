package sources

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// newTree makes files from "name" or "name=content".
func newTree(t *testing.T, files ...string) string {
	dir := t.TempDir()
	for _, file := range files {
		name, content, _ := strings.Cut(file, "=")
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func below(dir string, paths []string) string {
	slices.Sort(paths)
	return strings.ReplaceAll(strings.Join(slices.Compact(paths), " ")+" ", dir+"/", "")
}

func filesOf(dir string, l Listing) string {
	return strings.TrimSpace(below(dir, slices.Collect(maps.Keys(l.Files))))
}

func TestByDefaultEverySourceCountsAndNoOutput(t *testing.T) {
	dir := newTree(t, ".gitignore=/app/ignored.txt", "other/main.go",
		"app/Cargo.toml", "app/src/bin/main.rs", "app/src/build/mod.rs", "app/src/target/mod.rs", "app/ignored.txt",
		"app/target/x", "app/dist/x", "app/deep/node_modules/x", "app/env/pyvenv.cfg", "app/cs/bin/x", "app/cs/obj/CACHEDIR.TAG",
		"app/.env", "app/a.rs~", "app/#a.rs#", "app/4913", "app/app.wasm", "app/out.log", "app/data/default.db", "app/public/index.html")
	app := dir + "/app"
	if err := os.Symlink(app, app+"/src/circle"); err != nil {
		t.Fatal(err)
	}
	l := List(Rules{Dir: app, AppDir: dir, Never: []string{app + "/data"}, NotByDefault: []string{app, app + "/public"}})
	if got := filesOf(app, l); got != "Cargo.toml src/bin/main.rs src/build/mod.rs src/target/mod.rs" {
		t.Errorf("the files are %s", got)
	}
	if got := below(dir, l.Folders); got != "app app/cs app/deep app/src app/src/bin app/src/build app/src/target " {
		t.Errorf("the folders are %s", got)
	}
}

func TestPatternsEnterOnlyWhereTheyCanMatch(t *testing.T) {
	dir := newTree(t, "common/a.wit", "app/Cargo.toml", "app/a.js", "app/.babelrc", "app/src/a.rs", "app/src/deep/b.rs", "app/src/.c.rs",
		"app/node_modules/own/a.js", "app/docs/a.md", "app/data/a.js", "app/.gitignore=*.rs")
	for pattern, want := range map[string][2]string{
		"Cargo.toml":                 {"app/Cargo.toml", "app"},
		"src/**/*.rs":                {"app/src/a.rs app/src/deep/b.rs", "app/src app/src/deep"},
		"./src/*.rs":                 {"app/src/a.rs", "app/src"},
		"src":                        {"app/src/a.rs app/src/deep/b.rs", "app app/src app/src/deep"},
		"src/deep/":                  {"app/src/deep/b.rs", "app/src app/src/deep"},
		"**/*.js":                    {"app/a.js", "app app/docs app/src app/src/deep"},
		"node_modules/own/*.js":      {"app/node_modules/own/a.js", "app/node_modules/own"},
		"../common/*":                {"common/a.wit", "common"},
		".babel*":                    {"app/.babelrc", "app"},
		"{docs/a.md,src/deep/b.rs}":  {"app/docs/a.md app/src/deep/b.rs", "app app/docs app/src app/src/deep"},
		"missing/*":                  {"", ""},
		filepath.Join(dir, "common"): {"common/a.wit", dir + " common"},
	} {
		l := List(Rules{Dir: dir + "/app", AppDir: dir, Patterns: []string{pattern}, Never: []string{dir + "/app/data"}})
		if got := [2]string{filesOf(dir, l), strings.TrimSpace(below(dir, l.Folders))}; got != want {
			t.Errorf("%s: got %q, want %q", pattern, got, want)
		}
	}
}

func TestWhatIsIgnoredIsWhatGitIgnores(t *testing.T) {
	const lines = "# a comment\n*.gen\n!keep.gen\n/top\nfolder/\ndeep/**/x\nall/**\n!all/but\n[ab].txt\n{c,d}\nsp\\ ace  \n\\!bang\r\nq?\n"
	dir := newTree(t, ".gitignore="+lines, "sub/.gitignore=!again.gen\n/own\n",
		"a.gen", "keep.gen", "sub/b.gen", "sub/again.gen", "top", "sub/top", "folder/a", "sub/folder", "deep/x", "deep/a/b/x", "deep/y",
		"all/one", "all/but", "a.txt", "c.txt", "c", "{c,d}", "sp ace", "!bang", "q1", "q12", "own", "sub/own", "sub/more/own")
	git := exec.Command("sh", "-c", "git init --quiet && git -c core.excludesFile= ls-files --others --exclude-standard | grep -v gitignore | LC_ALL=C sort")
	git.Dir = dir
	want := "all/but c c.txt deep/y keep.gen own q12 sub/again.gen sub/folder sub/more/own sub/top"
	// The README's tests need no git, so it only confirms the list where it is there.
	if listed, _ := git.Output(); len(listed) > 0 && strings.Join(strings.Fields(string(listed)), " ") != want {
		t.Errorf("git lists %s", listed)
	}
	if got := filesOf(dir, List(Rules{Dir: dir, AppDir: dir})); got != want {
		t.Errorf("got %s", got)
	}
}
