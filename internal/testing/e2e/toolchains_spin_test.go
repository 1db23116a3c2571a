//go:build toolchains

package e2e

import (
	"html"
	"testing"
)

func TestToolchainTheSpinExampleWorksInABrowser(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copySpinExample(".")
	p.copy("driver/index.html", "testdata/drive-guestbook.html")
	p.env = append(p.env, "SPIN_VARIABLE_TITLE=Visitors")
	s := p.serve("spin.toml", "--static=driver::/drive")

	browser := newProject(t)
	browser.launcher = []string{
		"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--virtual-time-budget=600000", "--dump-dom",
	}
	contains(t, html.UnescapeString(browser.run(0, s.url+"/drive/").stdout.String()),
		`[Visitors][Write something first.][Grüße <b>aus</b> Köln.][0 elements, input "", list none]`)
	p.run(0, "sql", "SELECT text FROM entries").says("Grüße <b>aus</b> Köln.")
	s.wants("/api/other", 404, "Not found")
}

func TestToolchainSpinsSDK6AnswersOnItsReleaseCandidate(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.serve(p.manifest(triggered("app", "/...", builtGuest("spin-6")))).wants("/", 200, "Hello from Spin!")
	p.run(0, "cache", "inspect", builtGuest("spin-6")).says("wasi:http/handler@0.3.0-rc-2026-03-15")
}

func TestToolchainPlainGoIsAHandler(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(builtGuest("go-handler"), "--reuse=50", "--max-concurrent=1")
	s.wants("/", 200, "Hello from a Go handler! This is request 1 ")
	s.wants("/", 200, "request 2 ")
	s.wants("/nothing", 404, "")
	for range 3 { // Enough for Go's collector to run while the host allocates.
		s.echoes("/echo", 20<<20)
	}
	equal(t, "a header", s.post("/echo", nil).header.Get("Content-Type"), "application/octet-stream")
}
