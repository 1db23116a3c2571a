package static

import (
	"fmt"
	"io/fs"
	"mime"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func site(t *testing.T, fallback string) Mount {
	top, files := t.TempDir(), fstest.MapFS{}
	for _, name := range strings.Fields("secret site/index.html site/app.js site/ü.txt site/docs/index.html site/bare/x site/.env site/.git/config site/.well-known/a site/.well-known/.b") {
		files[name] = &fstest.MapFile{Data: []byte(name)}
	}
	for name, target := range map[string]string{"in": "app.js", "out": "../secret", "up": "..", "env": ".env", "git": ".git", "absolute": top + "/secret"} {
		files["site/"+name] = &fstest.MapFile{Data: []byte(target), Mode: fs.ModeSymlink}
	}
	must(os.CopyFS(top, files))
	must(syscall.Mkfifo(top+"/site/pipe", 0o644))
	return Mount{Dir: top + "/site", Route: "/", Fallback: fallback}
}

// ask returns a 404 where there is no file.
func ask(m Mount, path string, header ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	rest, _, _ := strings.Cut(path, "?")
	file, err := m.Find(w.Header(), r, rest)
	if IsShortage(err) {
		panic(err)
	}
	if file == nil {
		w.Code = http.StatusNotFound
	} else {
		file.Serve(w, r)
	}
	return w
}

func TestOnlyVisibleFilesInTheFolderAreServed(t *testing.T) {
	m := site(t, "")
	for path, want := range map[string]string{
		"/": "200 site/index.html", "/docs/": "200 site/docs/index.html", "/docs?a=1": "301 ./docs/?a=1",
		"/%C3%BC.txt": "200 site/ü.txt", "/in": "200 site/app.js", "/.well-known/a": "200 site/.well-known/a",
	} {
		if w := ask(m, path); fmt.Sprint(w.Code, " ", w.Body, w.Header().Get("Location")) != want {
			t.Errorf("%s: got %d %q, want %s", path, w.Code, w.Body, want)
		}
	}
	for path := range strings.FieldsSeq("/bare /bare/ /.env /%2eenv /.git/config /.well-known/.b /../secret /%2e%2e/secret /docs/../app.js " +
		"/docs%2findex.html //app.js /app.js/ /out /up/secret /absolute /env /git/config /pipe /app.js%00 /" + strings.Repeat("a", 5000)) {
		if w := ask(m, path); w.Code != http.StatusNotFound {
			t.Errorf("%.40s: got %d %q", path, w.Code, w.Body)
		}
	}
}

func TestTheFallbackStandsInForPagesOnly(t *testing.T) {
	m := site(t, "index.html")
	for _, c := range [][3]string{
		{"/users/7", "*/*", "site/index.html"}, {"/bare/", "*/*", "site/index.html"}, {"/users/a.b", "text/html,*/*", "site/index.html"},
		{"/app.js", "text/html", "site/app.js"}, {"/missing.js", "*/*", ""}, {"/.env", "*/*", ""},
		{"/a%2Fb", "*/*", "site/index.html"}, {"/tags/.net", "text/html", "site/index.html"}, {"/go/https://x", "*/*", "site/index.html"},
		{"/.env", "text/html", "site/index.html"}, {"/docs%2Findex.html", "*/*", "site/index.html"},
		{"/.well-known/missing", "text/html", ""}, {"/.well-known/", "text/html", ""}, {"/.well-known/a", "text/html", "site/.well-known/a"},
	} {
		if got := ask(m, c[0], "Accept", c[1]).Body.String(); got != c[2] {
			t.Errorf("%s: got %q, want %q", c[0], got, c[2])
		}
	}
}

func TestTheTagFollowsTheContentAndNotTheTime(t *testing.T) {
	m := site(t, "")
	tagOf := func(content string, modified time.Time) string {
		must(os.WriteFile(m.Dir+"/app.js", []byte(content), 0o644))
		must(os.Chtimes(m.Dir+"/app.js", modified, modified))
		return ask(m, "/app.js").Header().Get("ETag")
	}
	first, edited, again := tagOf("one", time.Unix(1, 0)), tagOf("two", time.Unix(1, 0)), tagOf("one", time.Now())
	if first == edited || first != again {
		t.Errorf("got %s, %s and %s", first, edited, again)
	}
	for tag, want := range map[string]int{first: http.StatusNotModified, edited: http.StatusOK} {
		if got := ask(m, "/app.js", "If-None-Match", tag).Code; got != want {
			t.Errorf("with %s: got %d, want %d", tag, got, want)
		}
	}
}

func TestMalformedMounts(t *testing.T) {
	for _, text := range []string{"", "public", "public:/", "public::assets", "::/", "a::/*", "a::/::../x", "a::/::.env", "a::/::b::c"} {
		if _, err := Parse(text, "."); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestALargeFileThatKeepsItsSizeAndTimeIsNotTakenForTheOldOne(t *testing.T) {
	m := site(t, "")
	deploy := func(first string) http.Header {
		must(os.WriteFile(m.Dir+"/large", []byte(first), 0o644))
		must(os.Truncate(m.Dir+"/large", largeSize+1))
		must(os.Chtimes(m.Dir+"/large", time.Unix(1e9, 0), time.Unix(1e9, 0)))
		return ask(m, "/large", "Range", "bytes=0-0").Header()
	}
	old, current := deploy("a"), deploy("b")
	if got := old.Get("Last-Modified"); got != "Sun, 09 Sep 2001 01:46:40 GMT" {
		t.Errorf("Last-Modified is %q", got)
	}
	for _, c := range []struct {
		name, value string
		want        int
	}{
		{"If-None-Match", old.Get("ETag"), 206}, {"If-None-Match", current.Get("ETag"), 304}, {"If-Modified-Since", old.Get("Last-Modified"), 206},
		{"If-Range", old.Get("ETag"), 200}, {"If-Range", current.Get("ETag"), 206}, {"If-Range", old.Get("Last-Modified"), 200},
	} {
		if got := ask(m, "/large", "Range", "bytes=0-0", c.name, c.value).Code; got != c.want {
			t.Errorf("%s: %s gave %d, want %d", c.name, c.value, got, c.want)
		}
	}
	modified := ask(m, "/app.js").Header().Get("Last-Modified")
	if got := ask(m, "/app.js", "If-Modified-Since", modified).Code; got != http.StatusNotModified {
		t.Errorf("a file whose time is that of its last write gave %d", got)
	}
}

func TestRangeUnits(t *testing.T) {
	m := site(t, "")
	for value, want := range map[string]string{"bytes=0-3": "206 site", "Bytes=0-3": "206 site", "items=0-3": "200 site/app.js", "bytes=99-": "416 "} {
		if w := ask(m, "/app.js", "Range", value); !strings.HasPrefix(fmt.Sprint(w.Code, " ", w.Body), want) {
			t.Errorf("%s: got %d %q, want %s", value, w.Code, w.Body, want)
		}
	}
}

func TestTypesDoNotDependOnTheMachine(t *testing.T) {
	m := site(t, "")
	for name, want := range map[string]string{
		"a.webm": "video/webm", "a.cjs": "text/javascript; charset=utf-8", "a.ts": "video/mp2t", "A.PNG": "image/png", "a.unknown": "application/octet-stream",
	} {
		must(mime.AddExtensionType(path.Ext(name), "x/of-this-machine"))
		must(os.Symlink("app.js", m.Dir+"/"+name)) // The name that is asked for counts.
		if got := ask(m, "/"+name).Header().Get("Content-Type"); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}
