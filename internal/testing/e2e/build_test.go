package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// buildable adds a module whose build notes each of its runs in runs.NAME outside its folder, runs a script, and copies its
// source. The script is a source too, and may change.
func (p *project) buildable(name, script string, keys ...string) string {
	p.write(name+"/source", greeter("A"))
	p.write(name+"/script", script)
	return fmt.Sprintf("[modules.%s.build]\nworkdir = %[1]q\ncommand = ['echo >> ../runs.%[1]s', 'sh script', 'cp source ../modules/%[1]s.wasm']\n%s\n",
		name, strings.Join(keys, "\n"))
}

// save replaces a file in one step, as many editors do. A write in two steps would rightly start two builds on a busy machine.
func (p *project) save(name string, content any) {
	must(os.Rename(p.write(filepath.Dir(name)+"/.saving", content), p.path(name)))
}

func (p *project) runsOf(name string) int {
	runs, _ := os.ReadFile(p.path("runs." + name))
	return len(runs)
}

func (p *project) watchAndBuild(flags ...string) *server {
	return p.serve(append(flags, "--watch", "--build")...)
}

// staysAt checks that no further build of a module starts, once its requests are answered again.
func (s *server) staysAt(p *project, name string, runs int) {
	s.Helper()
	for range 3 {
		s.get("/" + name) // A request makes the server look, and waits for any build.
		time.Sleep(30 * time.Millisecond)
	}
	equal(s.T, "the builds of "+name, p.runsOf(name), runs)
}

func TestACommandRunsOnlyWhenABuildIsAskedFor(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("runner.toml", p.buildable("a", "echo compiling")+p.buildable("b", ""))
	p.env = append(p.env, "RUNNER_BUILD=true")
	for _, command := range []string{"serve --addr=127.0.0.1:0", "precompile", "check"} {
		p.run(1, strings.Fields(command)...).says("modules/a.wasm: no such file", "it has a build command, which runs with --build or `runner build`")
	}
	p.listen("--watch").says("modules/b.wasm: no such file").signal(syscall.SIGKILL)
	equal(t, "the builds without the flag", p.runsOf("a")+p.runsOf("b"), 0)

	built := p.run(0, "build", "--only=a", "--json").says("building a: echo", "compiling\n").objects()
	equal(t, "what was built", fmt.Sprint(len(built), built[0]["built"], p.runsOf("b")), "1a0")
	p.run(2, "build", "--only=c").says(`there is no module "c" with a build command`)
	equal(t, "precompile's own output", len(p.run(0, "precompile", "--build", "--json").objects()), 2)
	p.write("b/source", greeter("B"))
	s := p.serve("--build")
	s.wants("/b", 200, "from B")
	s.hangUp()
	equal(t, "the builds with it", fmt.Sprint(p.runsOf("a"), p.runsOf("b")), "3 2")

	must(os.Remove(p.path("modules/a.wasm")))
	equal(t, "the first to be built", p.run(0, "build", "--json").objects()[0]["built"], "a")

	must(os.RemoveAll(p.path("modules")))
	withSharedCache(t).serve("--build", "--config", p.path("runner.toml")).wants("/b", 200, "from B")
}

func TestABuildThatFailsSaysWhy(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.env = append(p.env, "PATH="+p.dir)
	for table, says := range map[string][]string{
		"command = ['echo oops; exit 3', 'echo mo\\re']": {"oops\n", "a: the build has failed: `echo oops; exit 3`: exit status 3"},
		"command = 'cargo build'":                        {"cargo is not installed, or not on PATH: install Rust from"},
		"build = { command = 'unheard-of' }":             {"unheard-of is not installed"},
		"command = ':'":                                  {"has succeeded and has not written modules/a.wasm"},
		"command = ':'\nworkdir = 'nowhere'":             {"its workdir nowhere is not a folder"},
		"command = ':'\nwatch = ['[']":                   {"runner.toml:3", "is not a pattern such as"},
		"build = 'make'":                                 {"runner.toml:2", "write build = { command ="},
		"[modules.a.build]\ncommand = ':'\nroute = '/'":  {"runner.toml:4", "a build has command, workdir and watch"},
		"command = ':'\n[modules.a.build]\ncommand = ''": {"runner.toml:4", "remove one"},
		"command = 3.5":                                  {"3.5 is not installed"},
	} {
		p.write("runner.toml", "[modules.a]\n"+table)
		p.run(1, "build").says(says...).neverSaid("more\n")
	}
	p.write("runner.toml", "")
	p.copy("modules/a.wasm", hello)
	p.run(1, "build").says("no module has a build command")
}

func TestASpinManifestsBuildsRunAsSpinWouldRunThem(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("app/src/a.bin", greeter("A"))
	p.write("app/src/notes", "")
	manifest := p.write("app/spin.toml", manifestHeader+triggered("a", "/a", "out/a.wasm", "[component.a.build]", "workdir = 'src'",
		"command = ['echo >> ../../runs.a', 'cp a.bin ../out/a.wasm']", "watch = ['**/*.bin']", "unknown = 1")+
		triggered("b", "/b", hello, "build = { command = 5 }")+triggered("c", "/c", hello, "build = { command = '' }"))
	p.run(1, "precompile", manifest).says("out/a.wasm: no such file", "--build")
	s := p.watchAndBuild(manifest)
	s.says("spin.toml:19: this build cannot be run: its command is not text")
	s.wants("/a", 200, "from A")
	p.write("app/src/notes", "no pattern matches this")
	s.staysAt(p, "a", 1)
	p.write("app/src/a.bin", greeter("B"))
	s.wants("/a", 200, "from B")
}

func TestASaveRebuildsItsOwnModuleAndRequestsWaitForThat(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("a/.gitignore", "/generated/\n*.bak\n")
	p.write("runner.toml", p.buildable("a", "sleep 0.1")+p.buildable("b", ""))
	s := p.watchAndBuild()
	s.wants("/b", 200, "from A")
	for i, letter := range []string{"B", "C", "D"} {
		if i == 0 {
			inPlace := get(os.OpenFile(p.path("a/source"), os.O_WRONLY, 0))
			get(inPlace.Write(greeter(letter)))
			must(inPlace.Close())
		} else {
			p.save("a/source", greeter(letter))
		}
		s.wants("/a", 200, "from "+letter)
	}
	for _, name := range []string{"generated/x", "deep/x.bak", "node_modules/x", "target/x", ".hidden", "source~", "server.log"} {
		p.write("a/"+name, "no source")
	}
	s.staysAt(p, "a", 4)
	s.staysAt(p, "b", 1)
	s.until("each has its line", func() bool { return strings.Count(s.stdout.String(), "built a for a/source: toolchain ") == 3 })
	equal(t, "the rows of the table", strings.Count(s.stdout.String(), "\n/a/ "), 1)

	// A file that is only on its way to another name is not what has changed.
	p.save("b/script", "while test -e ../hold; do sleep 0.01; done")
	s.staysAt(p, "b", 2)
	p.write("hold", "")
	p.save("b/sedX4k2", greeter("B"))
	s.until("a build has seen it", func() bool { return p.runsOf("b") > 2 })
	must(os.Rename(p.path("b/sedX4k2"), p.path("b/source")))
	s.until("it has started again", func() bool { return p.runsOf("b") > 3 })
	must(os.Remove(p.path("hold")))
	s.says("built b for b/source: ")

	// A file in a new folder counts, and so does a new command, with no request to prompt a look.
	p.write("b/new/folder/file", "")
	s.says("built b for b/new/folder/file")
	p.save("runner.toml", strings.Replace(p.read("runner.toml"), "'cp source ../modules/b", "'cp ../a/source ../modules/b", 1))
	s.becomes("/b", 200, "from D")
}

func TestAFailedBuildAnswersWithItsOutputUntilItIsMended(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	const failing = `printf '\033[31merror\033[0m: <b>expected</b> a secret\n\033[2J'; exit 1`
	p.write("runner.toml", p.buildable("a", failing)+p.buildable("b", ""))
	s := p.watchAndBuild("--admin-addr=127.0.0.1:0")
	for round := range 2 {
		failure := s.wants("/a", 500, "a: the build has failed: `sh script`: exit status 1\n\nerror: <b>expected</b> a secret\n")
		equal(t, "its type", failure.header.Get("Content-Type"), "text/plain; charset=utf-8")
		s.wants("/b", 200, "from A")
		contains(t, s.admin("/modules"), "the build has failed")
		for _, lines := range [][]string{{"X-Forwarded-For: 192.0.2.1"}, {"Forwarded: for=192.0.2.1"}} {
			remote := s.dial(head("GET", "/a", lines...)).answer()
			equal(t, "what a proxy's client sees", fmt.Sprint(remote.status, strings.Contains(remote.body, "secret")), "500 false")
		}
		p.write("a/script", "")
		s.wants("/a", 200, "from A")
		if round == 0 {
			p.save("a/script", failing)
		}
	}
	s.says("error: <b>expected</b> a secret\n", "failed to build a for a/script").neverSaid("\x1b")

	// What the toolchain accepts and runner does not must not look like the old code either.
	p.save("a/source", "\x00asm broken")
	s.wants("/a", 500, "modules/a.wasm")
}

func TestWhatABuildWritesStartsNoOther(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("old/stamp", "there from the start")
	p.write("same/bindings", "always the same\n")
	p.write("runner.toml", p.buildable("new", "echo $$ > stamp; mkdir -p gen; echo $$ > gen/$$; echo $$ >> Cargo.lock; touch x.$$; sleep 0.05; rm x.$$")+
		p.buildable("old", "echo $$ >> stamp")+p.buildable("same", "echo always the same > .made; mv .made bindings")+
		p.buildable("ping", "echo $$ >> ../pong/ball")+p.buildable("pong", "echo $$ >> ../ping/ball"))
	s := p.watchAndBuild()
	s.staysAt(p, "new", 1)
	s.staysAt(p, "same", 1)
	s.staysAt(p, "old", 3)
	s.says("this file changes in every build", "old/stamp")
	for _, name := range []string{"new", "same", "old"} {
		before := p.runsOf(name)
		p.save(name+"/source", greeter("B"))
		s.wants("/"+name, 200, "from B")
		s.staysAt(p, name, before+1)
	}
	s.until("two builds that write to each other have stopped", func() bool {
		before := p.runsOf("ping") + p.runsOf("pong")
		for _, path := range []string{"/ping", "/pong", "/ping"} {
			s.get(path)
		}
		time.Sleep(100 * time.Millisecond)
		return before == p.runsOf("ping")+p.runsOf("pong")
	})

	// An output is a source again once someone saves it, until it has interrupted three builds.
	p.save("new/stamp", "by hand")
	s.staysAt(p, "new", 5)
}

func TestTheLastOf200SavesWins(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("runner.toml", p.buildable("a", "sleep 0.05"))
	s := p.watchAndBuild()
	for i := range 200 {
		p.write("a/source", greeter(string(rune('B'+i%20))))
		time.Sleep(5 * time.Millisecond)
	}
	p.write("a/source", greeter("Z"))
	s.wants("/a", 200, "from Z")
	s.staysAt(p, "a", p.runsOf("a"))
}

// isRunning reports whether the process that has written its id to a file is still there, other than as a zombie.
func (p *project) isRunning(idFile string) bool {
	return isRunning(get(strconv.Atoi(strings.TrimSpace(p.read(idFile)))))
}

func TestABuildEndsWithAllOfItsChildren(t *testing.T) {
	t.Parallel()
	// The second child ignores SIGTERM, and the third is in a process group of its own.
	children := []string{"sleep 600 &", "(trap '' TERM; exec sleep 600) &", "timeout 600 sleep 600 &"}
	for name, end := range map[string]func(*project, *server){
		"a save": func(p *project, s *server) {
			p.write("a/script", "")
			s.wants("/a", 200, "from A")
		},
		"Ctrl-C": func(p *project, s *server) {
			waiting := s.later("/a")
			s.until("the request waits", func() bool { return s.runs("awaitBuild") })
			s.signal(syscall.SIGINT)
			equal(s.T, "what the request gets", (<-waiting).status, http.StatusServiceUnavailable)
			s.wait(0)
			equal(s.T, "the builds", p.runsOf("a"), 1)
		},
		"SIGKILL":         func(_ *project, s *server) { s.signal(syscall.SIGKILL) },
		"Ctrl-C of build": nil,
	} {
		t.Run(name, func(t *testing.T) {
			p, script, started := newProject(t), "", children
			if name == "SIGKILL" || isPortableBuild {
				started = children[:2] // Only runner itself looks for those outside the group, and only on Linux.
			}
			for i, child := range started {
				script += fmt.Sprintf("%s echo $! > ../child.%d\n", child, i)
			}
			p.write("runner.toml", p.buildable("a", script+"echo > ../hangs; wait"))
			hangs := func() bool { _, err := os.Stat(p.path("hangs")); return err == nil }
			var running *process
			if end == nil {
				running = p.start("", "build")
				running.until("it hangs", hangs)
				running.signal(syscall.SIGINT)
				running.wait(1).says("a: the build was interrupted")
			} else {
				s := p.listen("--watch", "--build", "--admin-addr=127.0.0.1:0")
				s.until("it hangs", hangs)
				equal(t, "a child runs", p.isRunning("child.1"), true)
				running = s.process
				end(p, s)
			}
			for i := range started {
				for deadline := time.Now().Add(patience); p.isRunning(fmt.Sprint("child.", i)); time.Sleep(5 * time.Millisecond) {
					if time.Now().After(deadline) {
						t.Fatalf("child %d is left, after:\n%s", i, running.output())
					}
				}
			}
		})
	}
}

func TestAToolchainsFoldersTakeNoWatch(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for i := range rounds(100_000) / 100 {
		folder := fmt.Sprintf("a/%s/%d/lib", []string{"node_modules", "target"}[i%2], i)
		for first, n := p.write(folder+"/0.js", ""), 1; n < 100; n++ {
			must(os.Link(first, p.path(fmt.Sprintf("%s/%d.js", folder, n))))
		}
	}
	p.write("a/Cargo.toml", "")
	for _, watch := range []string{"", "watch = ['**/*.js', 'source']"} {
		p.write("runner.toml", p.buildable("a", "", watch))
		s := p.watchAndBuild()
		p.write("a/source", greeter("B"))
		s.wants("/a", 200, "from B")
		watches := 0
		for _, descriptor := range get(filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", s.cmd.Process.Pid))) {
			text, _ := os.ReadFile(descriptor)
			watches += bytes.Count(text, []byte("inotify wd:"))
		}
		if watches == 0 || watches > 4 {
			t.Errorf("with %q there are %d watches", watch, watches)
		}
		s.signal(syscall.SIGINT)
		s.wait(0)
	}
}

func TestAModuleOutlastsACleanBuild(t *testing.T) {
	startFirst(t)
	p := newProject(t)
	p.write("public/index.html", "the front end")
	p.write("modules/api.wasm", largeApp("A", 0))
	s := p.serve("--watch", "--static=public::/::index.html", "--admin-addr=127.0.0.1:0")
	asPage := func() answer { return s.dial(head("GET", "/api/", "Accept: text/html")).answer() }
	must(os.RemoveAll(p.path("modules")))
	s.says("api.wasm: no such file")
	contains(t, asPage().body, "from A")
	p.write("modules/api.wasm", largeApp("B", 0))
	s.becomes("/api/", 200, "from B")

	// One that stays away loses its route, and still not its parts.
	must(os.Remove(p.path("modules/api.wasm")))
	s.until("its route has gone", func() bool { return asPage().body == "the front end" })
	p.write("modules/api.wasm", largeApp("C", 0))
	s.becomes("/api/", 200, "from C")
	s.counts("runner_parts_compiled_total 1")
}

func TestNewNeverOverwritesAFile(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.run(2, "new", "shop").says("--language rust, js, ts, python or go")
	p.run(2, "new", "shop", "--language=cobol").says(`there is no template for "cobol"`)
	p.write("shop/README.md", "mine")
	p.run(1, "new", "shop", "--language=js").says("shop/README.md: is there already")
	equal(t, "the folder", fmt.Sprint(len(get(os.ReadDir(p.path("shop")))), p.read("shop/README.md")), "1mine")
	p.run(1, "new", "shop/README.md", "--language=js").says("not a directory")

	for language, example := range map[string]string{"rust": "rust", "js": "hono", "TypeScript": "typescript", "python": "spin-python", "go": "go-handler"} {
		p.run(0, "new", "deep/"+language, "--language", language).says("runner --watch --build")
		for _, name := range []string{".gitignore", "README.md", "runner.toml"} {
			equal(t, language+"'s "+name, p.read("deep/"+language+"/"+name), string(get(os.ReadFile(repository+"/examples/"+example+"/"+name))))
		}
		equal(t, "the lines of its README", strings.Count(p.read("deep/"+language+"/README.md"), "\n"), 5)
	}
	contains(t, p.read("deep/go/go.mod"), "module app")
}
