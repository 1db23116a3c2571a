package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"
)

const manifestHeader = "spin_manifest_version = 2\n[application]\nname = 'app'\n"

// triggered returns a trigger and its component's table. One without a route is private.
func triggered(name, route, source string, lines ...string) string {
	if route = fmt.Sprintf("%q", route); route == `""` {
		route = "{ private = true }"
	}
	return fmt.Sprintf("[[trigger.http]]\nroute = %s\ncomponent = %q\n[component.%[2]s]\nsource = %q\n%s\n", route, name, source, strings.Join(lines, "\n"))
}

func (p *project) manifest(parts ...string) string {
	p.write("spin.toml", manifestHeader+strings.Join(parts, ""))
	return "spin.toml"
}

func TestSpinRoutesAndHeaders(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s := p.serve(p.manifest(
		triggered("users", "/users/:user_id/...", probe, "[component.users.build]", "command = 'touch built'"),
		triggered("exact", "/users/me", hello), triggered("hidden", "", hello),
		"[[trigger.http]]\nroute = '/cgi/...'\nexecutor = { type = 'wagi', argv = 'tool ${ARGS}' }\ncomponent = { source = '"+tool+"' }\n",
		"[[trigger.http]]\nroute = '/old'\nstatic_response = { status_code = 301, headers = { location = '/new' } }\n",
	))
	forged := []string{"Spin-Client-Addr: forged", "Spin_Path_Info: forged", "Spin-Path-Match-Role: forged", "Spin-Other: kept"}
	got := s.dial(head("GET", "/users/7/a%20b?q=1", forged...)).answer().body
	contains(t, strings.ToLower(got), "path /users/7/a%20b?q=1\n", "spin-full-url: http://localhost/users/7/a%20b?q=1\n", "spin-path-info: /a%20b\n",
		"spin-path-match-user-id: 7\n", "spin-matched-route: /users/:user_id/...\n", "spin-component-route: /users/:user_id\n",
		"spin-raw-component-route: /users/:user_id/...\n", "spin-base-path: /\n", "spin-client-addr: 127.0.0.1:", "spin-other: kept\n")
	equal(t, "a client's header arrives", strings.Contains(got, "forged"), false)

	s.wants("/users/me", 200, "Hello from C!")
	s.wants("/hidden", 404, "")
	s.wants("//users/me//", 200, "Hello from C!")
	s.wants("/.well-known/spin/health", 200, "OK")
	s.wants("/.well-known/spin/info", 200, `"name": "app"`)
	equal(t, "a fixed response", s.wants("/old", 301, "").header.Get("Location"), "/new")
	s.wants("/cgi/x?args&two", 200, "tool\nargs\ntwo\n")
	contains(t, s.get("/cgi/a%20b?env").body, "SCRIPT_NAME=/cgi\n", "PATH_INFO=/a b\n", "X_MATCHED_ROUTE=/cgi/...\n")
	_, err := os.Stat(p.path("built"))
	equal(t, "the build command has not run", os.IsNotExist(err), true)
}

func TestSpinGrantsAreThoseOfTheManifest(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "upstream") }))
	defer upstream.Close()
	p.write("site/page.txt", "a page")
	p.write("site/draft.bak", "a draft")
	manifest := p.manifest(
		"[variables]\na = { required = true }\nb = { default = 'default' }\nc = { default = '' }\nd = { default = 'default', secret = true }\nhost = { required = true }\n",
		triggered("main", "/...", probe, "variables = { all = '{{a}} {{b}} {{c}} {{d}}' }", "environment = { MODE = 'live' }",
			"files = [{ source = 'site', destination = '/www' }]", "exclude_files = ['**/*.bak']", "allowed_outbound_hosts = ['{{ host }}']"),
		triggered("store", "/draft2/...", storeGuest, "key_value_stores = ['default', 'fast']"),
		triggered("other", "/spin3/...", storeGuest),
	)
	p.run(1, "serve", manifest).says("spin.toml:5: the variable a is required; set SPIN_VARIABLE_A", "spin.toml:9: the variable host is required")

	p.write(".env", "SPIN_VARIABLE_A=file\nSPIN_VARIABLE_B=file\nSPIN_VARIABLE_C=file\nOTHER=1\nSPIN_VARIABLE_HOST="+upstream.URL)
	p.env = append(p.env, "SPIN_VARIABLE_A=process", "SPIN_VARIABLE_B=process")
	s := p.serve(manifest, "--config-var=a=flag", "--config-var=typo=1", "--keyvalue=fast=memory:")
	equal(t, "the grants", s.get("/grants").body, "env MODE=live\nconfig all=flag process file default\ndir /\n")
	s.says("hosts "+upstream.URL+"; variables all; environment MODE; files (1, read-only) from site", "stores default, fast", "grants=nothing", "variable=typo")

	s.wants("/files?op=read&path=www/page.txt", 200, "a page")
	equal(t, "the listing", s.get("/files?op=list&path=www").body, "page.txt\n")
	for _, query := range strings.Fields("read&path=www/draft.bak read&path=www/../spin.toml read&path=../spin.toml write&path=www/page.txt " +
		"write&path=new append&path=www/page.txt truncate&path=www/page.txt touch&path=www/page.txt unlink&path=www/page.txt mkdir&path=new " +
		"rmdir&path=www rename&path=www/page.txt&to=x link&path=www/page.txt&to=x symlink&path=x&to=www readlink&path=www") {
		s.wants("/files?op="+query, 200, "error")
	}
	equal(t, "the file", p.read("site/page.txt"), "a page")

	s.wants("/fetch?path=/&host="+upstream.Listener.Addr().String(), 200, "upstream")
	s.wants("/fetch?path=/&host="+s.address(), 200, "HTTP-request-denied")
	s.says("allow it with allowed_outbound_hosts")

	s.asks("/draft2/set?key=k", "kept", 200, "ok")
	s.asks("/draft2/set?store=fast&key=k", "passing", 200, "ok")
	s.asks("/spin3/get?key=k", "", 409, "")
	s.asks("/spin3/get?store=fast&key=k", "", 409, "")
	s.says("grant it with key_value_stores")
	equal(t, "the stored value", p.run(0, "kv", "get", "k").output(), "kept")
	_, err := os.Stat(p.path("data/fast.db"))
	equal(t, "the placed store has no file", os.IsNotExist(err), true)
}

func TestAManifestCountsOnlyWhenItIsNamed(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("probe.wasm", probe)
	manifest := p.manifest(triggered("probe", "/...", "probe.wasm", "environment = { MODE = 'live' }"))
	s := p.serve(".")
	equal(t, "the grants", s.get("/probe/grants").body, "")
	s.says("counts only when it is named")
	p.run(1, "serve", manifest, "probe.wasm").says("a manifest is served alone")

	p.manifest(triggered("a", "/", hello, "ai_models = ['m']"), "[[trigger.redis]]\nchannel = 'c'\n")
	for _, command := range []string{"serve", "precompile", "lock"} {
		p.run(1, command, manifest).says("spin.toml:9: runner does not support language models\n", "spin.toml:10: runner does not support the redis trigger")
	}
}

func TestSpinSourcesArePinnedCompiledAndBundled(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(greeter("U")) }))
	defer origin.Close()
	p.write("target/local.wasm", greeter("L"))
	for _, name := range strings.Fields("site/a.txt site/b.bak public/index.html public/.secret src/lib.rs .env") {
		p.write(name, "A=1")
	}
	p.write("runner.toml", "static = ['public::/']")
	withDigestOf := func(content []byte) string {
		return p.manifest(triggered("local", "/local", "target/local.wasm", "files = ['site/*.txt']"),
			fmt.Sprintf("[[trigger.http]]\nroute = '/remote'\ncomponent = { source = { url = %q, digest = 'sha256:%x' } }", origin.URL, sha256.Sum256(content)))
	}
	p.run(1, "precompile", withDigestOf(greeter("X")), "--plain-http").says("does not match its pin")
	manifest := withDigestOf(greeter("U"))
	p.run(0, "lock", manifest)
	p.run(0, "precompile", manifest, "--plain-http", "--locked")
	origin.Close()

	p.run(0, "bundle", "out", manifest)
	equal(t, "the bundle", filesBelow(p.path("out")), "code/runner.lock code/runner.toml code/spin.toml code/target/local.wasm files/public/index.html files/site/a.txt")
	p.run(1, "bundle", "out", manifest).says("out: is not empty")

	s := p.serve(manifest, "--require-cached", "--locked", "--offline")
	s.wants("/local", 200, "from L")
	s.wants("/remote", 200, "from U")
	s.wants("/", 200, "A=1")
	p.write("target/local.wasm", greeter("M"))
	p.run(1, "precompile", manifest, "--locked", "--offline").says("target/local.wasm", "pin")
}

func filesBelow(folder string) string {
	var names []string
	must(fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	return strings.Join(names, " ")
}

func TestASpinAppFollowsEditsAndSurvivesBadOnes(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.listen("--watch", p.manifest(triggered("a", "/a", "target/release/a.wasm")))
	s.wants("/a", 503, "")
	p.write("target/release/a.wasm", greeter("A"))
	s.becomes("/a", 200, "from A")
	p.manifest(triggered("a", "/b", "target/release/a.wasm"))
	s.becomes("/b", 200, "from A")
	s.wants("/a", 404, "")
	p.manifest(triggered("a", "/c", "target/release/a.wasm", "sorce = 1"))
	s.says(`spin.toml:9: unknown key`)
	s.wants("/b", 200, "from A")

	p.write("site/first", "")
	manifest := p.manifest(triggered("a", "/...", probe, "files = ['site']"))
	serving := withSharedCache(t).serve(p.path(manifest))
	s.becomes("/files?op=list&path=site", 200, "first\n")
	p.write("site/second", "")
	s.becomes("/files?op=list&path=site", 200, "first\nsecond\n")
	equal(t, "the listing before a reload", serving.get("/files?op=list&path=site").body, "first\n")
	serving.signal(syscall.SIGHUP)
	serving.becomes("/files?op=list&path=site", 200, "first\nsecond\n")
}
