package e2e

import (
	"html"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

var liveReloadScript = regexp.MustCompile(`<script src="/_runner/live-reload\.js(\?[^"]*)"></script>$`)

// open asks for a page as a browser does. It returns the page without the script, and the path that the script then asks.
func (s *server) open(path string, lines ...string) (page answer, changes string) {
	s.Helper()
	page = s.dial(head("GET", path, append(lines, "Accept: text/html,*/*")...)).answer()
	if match := liveReloadScript.FindStringSubmatch(page.body); match != nil {
		page.body, changes = strings.TrimSuffix(page.body, match[0]), "/_runner/changes"+html.UnescapeString(match[1])
	}
	return page, changes
}

func TestAnOpenPageHearsOfItsModuleAndOfStaticFiles(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("public/page.html", "<p>one")
	p.write("public/data.json", "{}")
	p.write("runner.toml", "static = ['public::/static']\n"+p.buildable("a", "")+p.buildable("b", ""))
	p.run(2, "serve", "--live-reload").says("needs --watch")
	s := p.watchAndBuild("--live-reload", "--admin-addr=127.0.0.1:0")
	s.wants("/_runner/live-reload.js", 200, "location.reload()")
	equal(t, "what is no page", s.get("/static/page.html").body+s.get("/a").body, "<p>oneHello from A!\n")
	if data, changes := s.open("/static/data.json"); data.body != "{}" || changes != "" {
		t.Errorf("JSON became %q, with %q", data.body, changes)
	}

	static, ofStatic := s.open("/static/page.html", "If-None-Match: "+s.get("/static/page.html").header.Get("Etag"), "Range: bytes=0-1")
	equal(t, "a static page", static.body, "<p>one")
	_, ofA := s.open("/a")
	_, ofB := s.open("/b")
	waitingForB := s.later(ofB)
	p.save("a/script", "echo '<img src=x>'; exit 1")
	s.wants(ofA, 200, "changed")
	s.wants(ofStatic, 200, "changed")
	failure, ofA := s.open("/a")
	contains(t, failure.header.Get("Content-Type")+failure.body, "text/html; charset=utf-8", "&lt;img src=x&gt;")
	equal(t, "the other module's page has heard", len(waitingForB), 0)

	p.save("public/page.html", "<p>two")
	equal(t, "a static file's change", (<-waitingForB).status+s.get(ofA).status, 400)

	_, ofB = s.open("/b")
	waitingForB = s.later(ofB)
	s.until("the page waits", func() bool { return s.runs("serveLiveReload") })
	s.signal(syscall.SIGINT)
	equal(t, "what it hears of a shutdown", (<-waitingForB).status, 204)
	s.wait(0).neverSaid("stopped before")
	p.watchAndBuild("--live-reload").wants(ofB, 200, "changed")

	plain := p.serve("--watch")
	plain.wants("/_runner/live-reload.js", 404, "")
	page, changes := plain.open("/static/page.html")
	equal(t, "a page without the flag", page.body+changes, "<p>two")
}
