package static

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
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
	for name, target := range map[string]string{"in": "app.js", "out": "../secret", "up": "..", "absolute": top + "/secret"} {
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
	file, err := m.Find(r, rest)
	if must(err); file == nil {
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
		"/docs%2findex.html //app.js /app.js/ /out /up/secret /absolute /pipe /app.js%00 /" + strings.Repeat("a", 5000)) {
		if w := ask(m, path); w.Code != http.StatusNotFound {
			t.Errorf("%.40s: got %d %q", path, w.Code, w.Body)
		}
	}
}

func TestTheFallbackStandsInForPagesOnly(t *testing.T) {
	m := site(t, "index.html")
	for _, c := range [][3]string{
		{"/users/7", "*/*", "site/index.html"}, {"/bare/", "*/*", "site/index.html"}, {"/users/a.b", "text/html,*/*", "site/index.html"},
		{"/app.js", "text/html", "site/app.js"}, {"/missing.js", "*/*", ""}, {"/.env", "text/html", ""},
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
