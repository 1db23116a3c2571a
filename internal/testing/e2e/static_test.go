package e2e

import (
	"os"
	"testing"
)

func TestStaticFilesNeedNoGuest(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("public/index.html", "<h1>home")
	p.write("public/app.js", "0123456789")
	p.write("public/large.bin", randomBytes(3<<20))
	p.write("public/.env", "secret")
	p.write("dist/shell.html", "shell")
	p.write("runner.toml", "static = ['dist::/app::shell.html']")
	s := p.serve("--static=public::/", "--access-log")

	equal(t, "a page's type", s.wants("/", 200, "<h1>home").header.Get("Content-Type"), "text/html; charset=utf-8")
	script := s.wants("/app.js", 200, "0123456789").header
	equal(t, "a script's type", script.Get("Content-Type"), "text/javascript; charset=utf-8")
	equal(t, "a large file", s.get("/large.bin").body == p.read("public/large.bin"), true)
	equal(t, "a range", s.dial(head("GET", "/app.js", "Range: bytes=2-4")).answer().body, "234")
	equal(t, "a known tag", s.dial(head("GET", "/app.js", "If-None-Match: "+script.Get("ETag"))).answer().status, 304)
	equal(t, "the length for HEAD", answerOf(s.client.Head(s.url+"/app.js")).header.Get("Content-Length"), "10")
	equal(t, "a POST", s.post("/app.js", []byte("x")).header.Get("Allow"), "GET, HEAD")
	s.wants("/app/users/7", 200, "shell")
	for _, path := range []string{"/.env", "/../runner.toml", "/app/../../runner.toml", "/app/missing.js", "/users/7"} {
		equal(t, path, s.dial(head("GET", path)).answer().status, 404)
	}
	s.says("path=/app.js status=206")

	must(os.Rename(p.path("public"), p.path("old")))
	p.write("public/app.js", "deployed")
	s.wants("/app.js", 200, "deployed")

	p.run(1, "serve", "--static=missing::/").says("missing: no such folder to serve files from")
	p.run(1, "serve", "--static=dist::/::index.html").says("dist/index.html: the fallback is not a file")
	p.run(2, "serve", "--static=public").says("is not DIR::/ROUTE")
}

func TestStaticFilesAndModulesShareRoutes(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/app.wasm", probe)
	p.write("public/app/hello", "shadowed")
	p.write("assets/style.css", "style")
	s := p.serve("--static=public::/", "--static=assets::/app")
	s.wants("/app/style.css", 200, "style")
	equal(t, "what the nearest folder lacks", s.get("/app/hello").body, "hello")
	contains(t, s.post("/app/style.css", nil).body, "method POST")
}

func TestAStaticFileThatCannotBeServedIsLogged(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.avoidRoot()
	p.write("public/index.html", "home")
	p.write("public/.env", "hidden")
	p.symlink("public/env", ".env")
	must(os.Chmod(p.write("public/private", "private"), 0))
	s := p.serve("--static=public::/::index.html", "--no-cache")
	equal(t, "Vary on the fallback", s.wants("/missing", 200, "home").header.Get("Vary"), "Accept")
	equal(t, "Vary on a miss", s.wants("/missing.js", 404, "").header.Get("Vary"), "Accept")
	s.wants("/private", 404, "")
	s.wants("/env", 404, "")
	s.says("a static file cannot be served", "public/private: permission denied", "public/env: the link leads to a hidden file").neverSaid("missing")
}
