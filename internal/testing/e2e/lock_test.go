package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

// A site serves one module over HTTPS, and fails as its path says.
type site struct {
	*upstream
	content  atomic.Pointer[[]byte]
	requests atomic.Int32
}

func newSite(p *project) *site {
	s := &site{upstream: &upstream{}}
	s.content.Store(new(greeter("A")))
	s.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		content := *s.content.Load()
		switch count := s.requests.Add(1); {
		case r.URL.Path == "/flaky" && count == 1:
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/flaky" && count == 2:
			w.Header().Set("Content-Length", fmt.Sprint(len(content)))
			_, _ = w.Write(content[:100])
		case r.URL.Path == "/absent":
			http.NotFound(w, r)
		case r.URL.Path == "/page":
			fmt.Fprint(w, "<!doctype html>")
		case r.URL.Path == "/downgrade":
			http.Redirect(w, r, "http://127.0.0.1:1/x?token=s3cret", http.StatusFound)
		case r.URL.Path == "/stall":
			<-r.Context().Done()
		default:
			_, _ = w.Write(content)
		}
	}))
	p.Cleanup(s.Close)
	p.env = append(p.env, "SSL_CERT_FILE="+p.write("ca.pem", s.certificate()))
	return s
}

func TestAddFetchAndServeFromTheWeb(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	web := newSite(p)
	p.run(0, "add", "team/app", web.URL+"/flaky")
	equal(t, "attempts", web.requests.Swap(10), 3)
	contains(t, p.read("runner.lock"), "version = 1", "name = 'team/app'", "integrity = 'sha256-", "digest = 'sha256:")
	p.serve("--offline", "--locked").wants("/team/app/", 200, "from A")
	p.run(0, "fetch").says("stored")
	equal(t, "requests since", web.requests.Load(), 10)

	stored := strings.TrimPrefix(get(filepath.Glob(p.cache + "/v1/sources/*"))[0], p.dir)
	p.write(stored, greeter("Z"))
	p.run(1, "precompile", "--offline").says("--offline forbids")
	p.serve().wants("/team/app/", 200, "from A")
	p.write(stored, "damaged")
	p.run(0, "fetch").says("fetched")

	p.run(0, "cache", "clear", "--sources")
	p.listen("--watch").wants("/team/app/", 200, "from A")
	equal(t, "sources stored by --watch", len(get(filepath.Glob(p.cache+"/v1/sources/*"))), 0)
	web.content.Store(new(greeter("B")))
	p.run(1, "fetch").says("does not match its pin")
	p.run(1, "serve", "--addr=127.0.0.1:0").says("does not match its pin")
}

func TestAFailedAddChangesNothing(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	web := newSite(p)
	for line, message := range map[string]string{
		web.URL + "/absent":                      "404",
		web.URL + "/page":                        "HTML page",
		web.URL + "/downgrade":                   "needs --plain-http",
		web.URL + "/stall --fetch-timeout=100ms": "timed out after 100ms",
		web.URL + "/ --max-source-size=1000":     "over the limit",
		web.URL + "/ --offline":                  "--offline forbids",
		"http://127.0.0.1:1/":                    "needs --plain-http",
		"https://user:s3cret@127.0.0.1:1/":       "credentials",
		"oci://127.0.0.1:1/UPPER":                "not a reference",
		"modules/local.wasm":                     "runner lock",
	} {
		p.run(1, append([]string{"add", "app"}, strings.Fields(line)...)...).says(message).neverSaid("s3cret")
	}
	p.run(2, "add", "../app", web.URL)
	equal(t, "files", fmt.Sprint(get(filepath.Glob(p.path("runner*"))), get(filepath.Glob(p.cache+"/v1/sources/*"))), "[] []")
}

func TestConcurrentAddsAllLandInOrder(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	web := newSite(p)
	var adds []*process
	for _, name := range []string{"d", "b", "a", "c"} {
		adds = append(adds, p.start("", "add", name, web.URL))
	}
	for _, add := range adds {
		add.wait(0)
	}
	names := ""
	for line := range strings.Lines(p.read("runner.lock")) {
		if strings.HasPrefix(line, "name") {
			names += line[8:9]
		}
	}
	equal(t, "names", names, "abcd")
}

func TestLocked(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/a.wasm", greeter("A"))
	p.run(1, "precompile", "--locked").says("runner.lock: no such file")
	p.run(0, "lock")
	clean := p.read("runner.lock")
	for _, text := range savedForms(clean) {
		p.write("runner.lock", text)
		p.run(0, "precompile", "--locked")
	}

	p.write("modules/a.wasm", greeter("B"))
	p.write("modules/new.wasm", greeter("A"))
	for range 2 { // once as a miss, and once with the changed file in the cache
		p.run(1, "precompile", "--locked").says("modules/a.wasm: does not match its pin", "modules/new.wasm: has no pin")
		p.run(1, "serve", "--locked", "--addr=127.0.0.1:0")
		p.run(0, "precompile")
	}
	p.run(0, "lock")
	p.serve("--locked").wants("/a/", 200, "from B")

	for text, message := range map[string]string{
		"version = 2\nnew = 1":   "upgrade runner",
		"":                       "version = 1",
		clean + "extra = 1\n":    "runner.lock:10: unknown key",
		clean + "<<<<<<< HEAD\n": "merge conflict",
		strings.Replace(clean, "sha256-", "md5-", 1):       "is not sha256-",
		clean + clean[strings.Index(clean, "[[module]]"):]: "pinned twice",
	} {
		p.write("runner.lock", text)
		p.run(1, "lock").says(message)
		equal(t, "the file", p.read("runner.lock"), text)
	}
}

func TestKeygenNeverOverwrites(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.run(0, "keygen")
	secret := p.read("runner.key")
	contains(t, secret+p.read("runner.pub"), "BEGIN PRIVATE KEY", "BEGIN PUBLIC KEY")
	equal(t, "mode", get(os.Stat(p.path("runner.key"))).Mode().Perm(), 0o600)
	p.run(1, "keygen").says("never overwritten")
	equal(t, "the key", p.read("runner.key"), secret)
	p.run(1, "serve", hello, "--remote-cache=oci://127.0.0.1:1/cache", "--trust=runner.key").says("where a PUBLIC KEY is needed")
}

func TestAPinnedModuleGoesByItsName(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	web := newSite(p)
	p.run(0, "add", "team/shop", web.URL)
	names := func(code int, line string) {
		t.Helper()
		p.run(code, strings.Fields(line)...).says("team/shop").neverSaid("v1/sources")
	}
	names(0, "cache inspect team/shop")
	names(1, "precompile --require-cached")
	names(1, "serve --require-cached --addr=127.0.0.1:0")
	names(1, "serve --max-memory=1KiB --no-cache --addr=127.0.0.1:0")
	names(1, "precompile --max-memory=1KiB")
	names(0, "precompile")
	names(0, "cache ls")
	names(0, "cache inspect team/shop")
	equal(t, "name", p.precompile()["name"], "team/shop")
	p.run(0, "cache", "rm", "team/shop").says("removed 1 entry")
	p.precompile()
	must(os.Remove(p.path("runner.lock")))
	p.run(0, "cache", "rm", "team/shop").says("removed 1 entry")
}
