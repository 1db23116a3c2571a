package e2e

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/testing/filesettest"
)

func (p *project) symlink(name, target string) {
	must(os.MkdirAll(filepath.Dir(p.path(name)), 0o755))
	must(os.Symlink(target, p.path(name)))
}

// contentsBelow describes all that is below a folder of the project: a file by its content, and a link by its target.
func (p *project) contentsBelow(folder string) map[string]string {
	contents := map[string]string{}
	must(fs.WalkDir(os.DirFS(p.path(folder)), ".", func(name string, entry fs.DirEntry, err error) error {
		switch path := filepath.Join(folder, name); {
		case err != nil || entry.IsDir():
		case entry.Type().IsRegular():
			contents[name] = p.read(path)
		case entry.Type() == fs.ModeSymlink:
			contents[name] = "a link to " + get(os.Readlink(p.path(path)))
		default:
			contents[name] = entry.Type().String()
		}
		return err
	}))
	return contents
}

func TestRandomTreesAreLeftAloneAndLeakNothing(t *testing.T) {
	t.Parallel()
	for seed := range uint64(5) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			p, random := withSharedCache(t), rand.New(rand.NewPCG(seed, 27))
			trees := map[string]filesettest.Tree{}
			for _, folder := range []string{"public", "mounted", "matched", "modules"} {
				trees[folder] = filesettest.Grow(t, random, p.path("app/"+folder+"/tree"))
			}
			p.dir = p.path("app") // The bundles go beside it.
			p.copy("target/probe.wasm", probe)
			p.symlink("modules/absolute.wasm", p.path("target/probe.wasm"))
			p.symlink("modules/relative.wasm", "../target/probe.wasm")
			p.write("runner.toml", "static = ['public/tree::/static']")
			manifest := p.manifest(triggered("a", "/...", "modules/absolute.wasm", "files = ['mounted/tree', 'matched/tree/**/*']"))
			before := fmt.Sprint(p.contentsBelow("."))

			p.run(0, "bundle", "../of-modules")
			p.run(0, "bundle", "../of-app", manifest)
			p.run(0, "lock", "--lock-file=../runner.lock")
			p.run(0, "precompile", manifest)
			s := p.serve(manifest)

			equal(t, "the modules' bundle", filesBelow(p.path("../of-modules/code")), "modules/absolute.wasm modules/relative.wasm runner.toml")
			equal(t, "a module", p.read("../of-modules/code/modules/absolute.wasm") == p.read("target/probe.wasm"), true)
			bundled := p.contentsBelow("../of-app/files")
			for name, content := range bundled {
				equal(t, name+" with "+content+" may be bundled", fileset.IsVisible(name) && strings.HasPrefix(content, "public"), true)
			}
			for folder, url := range map[string]string{
				"public": "/static/", "mounted": "/files?op=read&path=mounted/tree/", "matched": "/files?op=read&path=matched/tree/",
			} {
				equal(t, "the tree has files", len(trees[folder].Wanted) > 0, true)
				for _, name := range trees[folder].Names {
					got := s.get(url + name).body
					equal(t, url+name+" gives a secret", strings.Contains(got, filesettest.Secret), false)
					if want := trees[folder].Wanted[name]; want != "" {
						equal(t, url+name, got, want)
						equal(t, "the bundle's "+name, bundled[folder+"/tree/"+name], want)
					}
				}
			}
			equal(t, "the operator's files are as they were", fmt.Sprint(p.contentsBelow(".")) == before, true)
		})
	}
}

func TestABundleHasCopiesOfWhatServeNeedsAndNoLinks(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("build/a.wasm", greeter("A"))
	p.write("shared/b.wasm", greeter("B"))
	p.symlink("modules/a.wasm", "../build/a.wasm")
	p.symlink("modules/team", p.path("shared"))
	for _, name := range strings.Fields("modules/.env modules/.git/config modules/src/lib.rs public/page.html public/.env") {
		p.write(name, "the operator's")
	}
	p.symlink("public/alias.html", p.path("public/page.html"))
	p.symlink("public/env", ".env")
	p.symlink("public/broken", "nowhere")

	// A folder that is named twice has each file chosen twice, and the output lies in a folder that is bundled.
	p.run(0, "bundle", "public/out", "--static=public::/", "--static=public::/again").
		says("leaving out public/env: the link leads to a hidden file", "leaving out public/broken: the link is broken")
	equal(t, "the operator's file", p.read("public/page.html"), "the operator's")
	equal(t, "the bundle", filesBelow(p.path("public/out")), "code/modules/a.wasm code/modules/team/b.wasm files/public/alias.html files/public/page.html")
	equal(t, "a link's copy", p.contentsBelow("public/out")["files/public/alias.html"], "the operator's")
	must(os.RemoveAll(p.path("build")))
	must(os.RemoveAll(p.path("shared")))
	s := p.serve("public/out/code/modules")
	s.wants("/a", 200, "from A")
	s.wants("/team/b", 200, "from B")

	p.run(1, "bundle", "failed").says("modules/a.wasm: no such file")
	p.symlink("build/a.wasm", "../modules/.env")
	p.run(1, "bundle", "failed").says("modules/a.wasm: not WebAssembly")
	p.run(1, "bundle", "failed", "public/out/code", "--static=../::/").says("..: is not below the working folder")
	equal(t, "what the failures left", len(get(filepath.Glob(p.path("failed/*")))), 0)
}

func TestAFailedReloadLeavesAComponentItsFiles(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("site/page", "a page")
	p.write("one.txt", "one")
	must(os.Mkdir(p.path("empty"), 0o755))
	withMode := func(mode string) string {
		return p.manifest(triggered("a", "/...", probe, "environment = { MODE = '"+mode+"' }",
			"files = ['site', 'one.txt', { source = 'empty', destination = '/uploads' }]"))
	}
	s := p.serve(withMode("first"))
	equal(t, "the top folder", s.get("/files?op=list&path=.").body, "one.txt\nsite/\nuploads/\n")

	p.symlink("site/.#page", "user@host.123")
	p.symlink("site/broken", "nowhere")
	s.hangUp()
	s.says("spin.toml:10: leaving out site/broken: the link is broken").neverSaid(".#page")
	equal(t, "the listing", s.get("/files?op=list&path=site").body, "page\n")

	must(os.Remove(p.path("one.txt")))
	withMode("second")
	s.signal(syscall.SIGHUP)
	s.says("not reloaded", `one.txt\": no such file`, "the earlier modules, files and settings stay live")
	s.wants("/files?op=read&path=site/page", 200, "a page")
	s.wants("/grants", 200, "MODE=first")
	s.wants(readyz, 200, "ready")

	p.write("one.txt", "back")
	s.hangUp()
	s.wants("/files?op=read&path=one.txt", 200, "back")
	s.wants("/grants", 200, "MODE=second")

	// The rule for links holds at each read, and not only when the files are chosen.
	p.write("site/.env", "hidden")
	must(os.Remove(p.path("site/page")))
	p.symlink("site/page", ".env")
	s.wants("/files?op=read&path=site/page", 200, "error")
}

func TestWatchWaitsForAComponentsFiles(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.listen("--watch", p.manifest(triggered("a", "/...", hello, "files = ['dist']")))
	s.says(`the files "dist": no such file`)
	p.manifest(triggered("a", "/moved", hello, "files = ['dist']"))
	s.becomes("/", 404, "")
	p.write("dist/page", "")
	s.becomes("/moved", 200, "Hello")
}

func TestCodeThatCannotStartUnderNewSettingsStaysUp(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/a.wasm", probe)
	p.write("runner.toml", "[modules.a]\nenv = { KEY = 'old' }")
	s := p.serve("--json")
	s.says(`"hash"`)
	p.write("runner.toml", "[modules.a]\nmax-memory = '1KiB'")
	s.hangUp()
	s.says("raise max-memory in runner.toml", "keeps its earlier max-memory", fmt.Sprintf("the last good version stays up: %.12s", s.objects()[1]["hash"]))
	equal(t, "the grants", s.wants("/a/grants", 200, "").body, "")
}
