package e2e

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

// greeter returns the hello guest with one letter of its greeting changed.
func greeter(letter string) []byte {
	return bytes.Replace(get(os.ReadFile(hello)), []byte("from C"), []byte("from "+letter), 1)
}

func TestWatchFollowsEditsAndNeverTouchesTheCache(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/a.wasm", greeter("A"))
	s := p.listen("--watch")
	s.wants("/a/", 200, "from A")

	p.write("modules/a.wasm", greeter("B"))
	s.becomes("/a/", 200, "from B")

	half := get(os.OpenFile(p.path("modules/a.wasm"), os.O_WRONLY|os.O_TRUNC, 0))
	get(half.Write(greeter("D")[:9000]))
	s.says("modules/a.wasm: the file is cut short", "last good version")
	s.wants("/a/", 200, "from B")
	get(half.Write(greeter("D")[9000:]))
	must(half.Close())
	s.becomes("/a/", 200, "from D")

	must(os.Rename(p.write("modules/.a.tmp", greeter("E")), p.path("modules/a.wasm")))
	s.becomes("/a/", 200, "from E")

	p.write("modules/new/deep/b.wasm", greeter("F"))
	s.becomes("/new/deep/b/", 200, "from F")
	must(os.Rename(p.path("modules/new"), p.path("modules/old")))
	s.becomes("/old/deep/b/", 200, "from F")
	s.wants("/new/deep/b/", 404, "")

	must(os.RemoveAll(p.path("modules")))
	s.says("modules/a.wasm: no such file")
	p.write("modules/a.wasm", greeter("G"))
	s.becomes("/a/", 200, "from G")

	must(os.Symlink(p.write("target/out.wasm", greeter("H")), p.path("modules/link.wasm")))
	s.becomes("/link/", 200, "from H")
	p.write("target/out.wasm", greeter("I"))
	s.becomes("/link/", 200, "from I")

	s.signal(syscall.SIGTERM)
	s.wait(0)
	if _, err := os.Stat(p.path(".cache")); !os.IsNotExist(err) {
		t.Errorf("the cache folder: %v", err)
	}
}

func TestWatchReadsNoCacheAndShowsTraps(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.precompile(probe)
	s := p.listen("serve", probe, "--watch")
	got := s.wants("/trap", 500, "unreachable")
	contains(t, got.body, "wasm function")
	contains(t, got.header.Get("Content-Type"), "text/plain")
	s.says("compiled").neverSaid("hit")
	s.echoes("/echo", 1<<20)
}

func TestARequestInFlightFinishesOnTheOldCode(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.listen("--watch", p.copy("app.wasm", echo))
	c := s.dial(head("POST", "/", "Content-Length: 6") + "old")
	get(c.reader.Peek(1))
	p.write("app.wasm", greeter("N"))
	s.becomes("/", 200, "from N")
	c.send("est")
	equal(t, "the old request", c.answer().body, "oldest")
}

func TestSIGHUPReloadsThroughTheCache(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/a.wasm", greeter("A"))
	p.write("modules/gone.wasm", greeter("A"))
	p.write("runner.toml", "")
	s := p.serve()
	stop := s.keepAsking(2, "/a/", "Hello")

	p.precompile(p.write("modules/a.wasm", greeter("B")))
	p.write("modules/b.wasm", greeter("D"))
	must(os.Remove(p.path("modules/gone.wasm")))
	p.write("runner.toml", "[modules.b]\nroute = '/bee'")
	s.wants("/a/", 200, "from A")
	s.signal(syscall.SIGHUP)
	s.says("msg=reloaded", "hit")
	s.wants("/a/", 200, "from B")
	s.wants("/bee/", 200, "from D")
	s.wants("/gone/", 404, "")
	equal(t, "entries", len(p.entries()), 3)

	p.write("modules/a.wasm", "junk")
	s.signal(syscall.SIGHUP)
	s.says("last good version")
	p.write("runner.toml", "oops")
	s.signal(syscall.SIGHUP)
	s.says("not reloaded", "runner.toml:1")
	s.wants("/bee/", 200, "from D")
	stop()
}

// hangUp reloads and waits for the end of it.
func (s *server) hangUp() {
	s.Helper()
	s.hangUpUntil("msg=reloaded")
}

// hangUpUntil starts a reload, and waits until the log has outcome once more.
func (s *server) hangUpUntil(outcome string) {
	s.Helper()
	before := strings.Count(s.output(), outcome)
	s.signal(syscall.SIGHUP)
	s.until("it says "+outcome, func() bool { return strings.Count(s.output(), outcome) > before })
}

func TestAFolderThatCannotBeReadLosesNoModuleAtAReload(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.avoidRoot()
	p.copy("modules/shop/v1/hello.wasm", hello)
	p.copy("modules/other.wasm", hello)
	s := p.serve("--no-cache", "--lazy")
	shop := p.path("modules/shop")
	t.Cleanup(func() { must(os.Chmod(shop, 0o755)) })
	must(os.Chmod(shop, 0))
	s.hangUpUntil("not reloaded") // The module has yet to be loaded.
	must(os.Chmod(shop, 0o755))
	s.wants("/shop/v1/hello", 200, "Hello")
	// With the last mode, the folder can be listed, but nothing in it can be opened.
	for _, mode := range []os.FileMode{0, 0o111, 0o444} {
		must(os.Chmod(shop, mode))
		s.hangUpUntil("not reloaded")
		s.wants("/shop/v1/hello", 200, "Hello")
	}
	s.says("modules/shop: permission denied", "modules/shop/v1: permission denied")

	// A folder that has no running module stands in nobody's way, and a module that is gone is still removed.
	must(os.Chmod(shop, 0o755))
	must(os.Remove(p.path("modules/shop/v1/hello.wasm")))
	must(os.Mkdir(p.path("modules/sho"), 0))
	s.signal(syscall.SIGHUP)
	s.becomes("/shop/v1/hello", 404, "")
	s.wants("/other", 200, "Hello")
}

func TestAModulesLimitCountsAcrossReloads(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/a.wasm", probe)
	p.write("runner.toml", "[modules.a]\nmax-concurrent = 1")
	s := p.serve("--queue-timeout=0", "--timeout=0")
	sleeper := s.dial(head("GET", "/a/sleep?ms=3600000&log=1"))
	s.says("falling asleep")
	p.write("modules/a.wasm", variantOf(probe, 1))
	p.write("runner.toml", "[modules.a]\nmax-concurrent = 1\nroute = '/moved'")
	s.hangUp()
	s.wants("/moved/hello", 503, "")
	must(sleeper.Close())
	s.becomes("/moved/hello", 200, "hello")
}

func TestARemovedGrantGoesEvenIfTheModuleFailsToLoad(t *testing.T) {
	t.Parallel()
	up, p := newUpstream(t, false), newProject(t)
	p.copy("modules/a.wasm", probe)
	p.write("runner.toml", fmt.Sprintf("[modules.a]\nenv = { KEY = 'old' }\ndir = ['modules::/m']\nallow-host = [%q]", up.host))
	s := p.serve()
	s.wants("/a/grants", 200, "env KEY=old\ndir /m")
	s.wants("/a/fetch?host="+up.host, 200, "status 200")
	p.write("modules/a.wasm", "junk")
	p.write("runner.toml", "")
	s.hangUp()
	s.says("last good version")
	equal(t, "grants", s.wants("/a/grants", 200, "").body, "")
	s.wants("/a/fetch?host="+up.host, 200, "error HTTP-request-denied")
}

func TestTheTimeoutCoversTheWaitForALoad(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	release := p.holdCompile(probe)
	s := p.listen("serve", probe, "--timeout=500ms")
	s.wants("/hello", 504, "")
	s.says("while its module was loading")
	release()
	s.becomes("/hello", 200, "hello")
}
