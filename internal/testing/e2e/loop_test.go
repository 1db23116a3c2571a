package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestDockersSpellingOfAFolderNeverGrantsWriting(t *testing.T) {
	t.Parallel()
	p := withFolders(t)
	s := p.serve(probe, "--dir=ro::/site:ro")
	s.wants("/grants", 200, "dir /site\n")
	s.wants("/files?op=write&path=fixed", 200, "error read-only")
	for _, text := range []string{"ro:/site", "ro:/site:ro", "ro::/site:RO", "ro::/site:ro,z", "ro::/site,readonly"} {
		p.run(2, "serve", probe, "--dir", text).says("is not HOST::GUEST or HOST::GUEST::ro")
	}
}

func TestTheDefaultConfigFileIsLookedForAtEachReload(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"serve", "--watch"} {
		p := newProject(t)
		p.copy("modules/app.wasm", probe)
		s := p.listen(mode)
		s.wants("/app/hello", 200, "hello")
		reload := func() {
			if mode == "serve" {
				s.signal(syscall.SIGHUP)
			}
		}
		p.write("runner.toml", "[modules.app]\nroute = '/shop/...'\nenv = { A = '1' }")
		reload()
		s.becomes("/shop/grants", 200, "env A=1")
		must(os.Remove(p.path("runner.toml")))
		reload()
		s.becomes("/app/hello", 200, "hello")
		s.neverSaid("not reloaded")
	}
	newProject(t).run(1, "serve", probe, "--config=runner.toml").says("runner.toml: no such file")
}

func TestARoutesPatternIsUnderstoodOrPointedOut(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("runner.toml", "[modules.probe]\nroute = '/...'\n[modules.hello]\nroute = '/users/:id'")
	s := p.serve(probe, hello)
	s.wants("/any/path", 200, "path /any/path\n")
	s.says("taken literally", "/users/:id")
}

func TestWatchWaitsForTheFirstBuild(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.listen("--watch", "target/release/app.wasm")
	s.says("waiting for it to appear", "target/release/app.wasm")
	s.wants("/_runner/readyz", 503, "")
	p.copy("target/release/app.wasm", hello)
	s.becomes("/", 200, "Hello")
	s.becomes("/_runner/readyz", 200, "ready")
}

func TestALazyServerBecomesReadyAgainWithoutARequest(t *testing.T) {
	t.Parallel()
	for _, spoil := range []func(path string){func(path string) { must(os.Remove(path)) }, func(path string) { must(os.Truncate(path, 100)) }} {
		p := newProject(t)
		app := p.copy("modules/app.wasm", hello)
		s := p.serve("--lazy")
		spoil(app)
		s.wants("/app", 503, "")
		s.wants("/_runner/readyz", 503, "")
		p.copy("modules/app.wasm", hello)
		s.becomes("/_runner/readyz", 200, "ready")
		s.wants("/app", 200, "Hello")
	}
}

func TestEnvFilesOfOtherDialects(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.env = append(p.env, "PASSED=on")
	p.write("a.env", "; systemd's comment\nPASSED\nUNSET\n2FA_KEY=x\nLogging:Level=y\nOPTS=\"-a \\\nB=2\"\n")
	s := p.serve(probe, "--env-file=a.env")
	equal(t, "variables", s.get("/grants").body, "env 2FA_KEY=x\nenv Logging:Level=y\nenv OPTS=-a B=2\nenv PASSED=on\n")
	p.write("a.env", "A=1\nOPTS=-a \\\nB=2\n")
	p.run(1, "serve", probe, "--env-file=a.env", "--addr=127.0.0.1:0").says("a.env:2: the line ends in a backslash")
}

func TestNoVariableOfWasmtimesHasAnEffect(t *testing.T) {
	t.Parallel()
	plain, varied := newProject(t), newProject(t)
	varied.env = append(varied.env, "WASMTIME_BACKTRACE_DETAILS=1", "WASMTIME_LOG=trace", "WASMTIME_TEST_FORCE_MPK=1", "RUST_BACKTRACE=1")
	entryOf := func(p *project) string { return string(get(os.ReadFile(p.precompile(probe)["artifact"].(string)))) }
	equal(t, "the entries are the same", entryOf(plain) == entryOf(varied), true)
	s := varied.serve(probe, "--require-cached", "--cache-dir="+plain.cache, "--env=WASMTIME_BACKTRACE_DETAILS")
	s.wants("/grants", 200, "env WASMTIME_BACKTRACE_DETAILS=1\n")
}

func TestAGuestAtItsMemoryLimitIsToldWhichFlagRaisesIt(t *testing.T) {
	t.Parallel()
	const advice = "its memory limit of 16 MiB; raise --max-memory"
	p := newProject(t)
	s := p.listen("--watch", probe, probe3, tool, "--max-memory=16MiB")
	for _, path := range []string{"/probe/trap", "/probe3/panic", "/tool/?trap"} {
		equal(t, path+" blames memory", strings.Contains(s.wants(path, 500, "unreachable").body, "--max-memory"), false)
	}
	s.wants("/probe/hog?mib=12", 200, "fed")
	s.neverSaid("--max-memory")
	for _, path := range []string{"/probe/hog", "/probe3/hog?mib=100", "/tool/?hog"} {
		s.wants(path, 500, advice)
	}
	s.until("all are logged", func() bool { return strings.Count(s.log(), advice) == 3 })
	p.run(1, "run", "--max-memory=16MiB", tool, "hog").says(advice)
}

func TestALongJSONLineStaysWhole(t *testing.T) {
	overBothProtocols(t, []string{"--log-format=json"}, func(_ *testing.T, s *server) {
		for _, module := range []string{"p2", "p3"} {
			line := fmt.Sprintf(`{%q:"%s"}`, module, strings.Repeat("x", 60_000))
			s.post("/"+module+"/print", []byte(line+"\n"))
			s.says(`"json":` + line + "}\n")
		}
	})
}

func TestPerfFindsAGuestsFunctionsInItsMap(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.run(2, "serve", probe, "--profile=jitdump").says(`--profile: "jitdump" is not perfmap`)
	pid := p.serve(probe, "--profile=perfmap").cmd.Process.Pid
	perfMap := fmt.Sprintf("/tmp/perf-%d.map", pid)
	defer os.Remove(perfMap)
	contains(t, string(get(os.ReadFile(perfMap))), "wasm[0]::function[") // The probe has no names.
}

func TestMessagesSayWhatToDo(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("middleware.wat", handler(`(import "wasi:http/incoming-handler@0.2.3" (instance (export "handle" (func))))`, "", emptyHandle))
	p.run(1, "precompile", "middleware.wat").says("it is middleware, so compose it").neverSaid("--stub-imports")
	for line, advice := range map[string]string{
		"[modules.api.v2]": `write [modules."api.v2"]`, "[modules.team/shop]": `write [modules."team/shop"]`, "[modules.api.v2.env]": `write [modules."api.v2".env]`,
	} {
		p.write("other.toml", "\n"+line+"\ntimeout = '1s'")
		p.run(1, "precompile", hello, "--config=other.toml").says("other.toml:2: ", advice)
	}
	p.run(2, "kv", "set", "k", "-5").says("put -- before it")
	p.run(1, "kv", "ls").says("data: no such folder; check --data-dir")
	p.run(0, "kv", "set", "k", "--", "-5")
	equal(t, "the value", p.run(0, "kv", "get", "k").output(), "-5")
	for typed, meant := range map[string]string{"--max-memroy": "--max-memory", "--allow-hosts": "--allow-host", "--memory": "--max-memory", "--Watch": "--watch"} {
		p.run(2, "serve", typed).says("did you mean " + meant + "?")
	}
	p.run(1, "cache", "verify", "--cache-dir=absent").says("absent: no such folder")
}

func TestAProxyThatWantsCredentialsIsExplained(t *testing.T) {
	t.Parallel()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusProxyAuthRequired) }))
	defer proxy.Close()
	for user, advice := range map[string]string{"": "put USER:PASSWORD@ before the host in --outbound-proxy", "me:hunter2@": "check the user and password"} {
		s := withSharedCache(t).serve(probe, "--allow-host=localhost", "--outbound-proxy=http://"+user+proxy.Listener.Addr().String())
		for _, query := range []string{"", "&tls=1"} {
			s.wants("/fetch?host=localhost"+query, 200, "error ")
		}
		s.until("both are logged", func() bool { return strings.Count(s.log(), advice) == 2 })
		s.neverSaid("hunter2")
	}
}

func TestOutputThatCannotBeWrittenIsAFailure(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/hello.wasm", hello)
	p.run(0, "kv", "set", "key", "value")
	p.launcher = []string{"sh", "-c", `exec "$0" "$@" >/dev/full`, binary()}
	for line := range strings.SplitSeq("precompile,precompile --json,lock,cache ls,cache ls --json,cache dir,cache stats,cache inspect hello,cache verify,"+
		"kv ls,kv get key,--version,help,serve --help,completion bash,keygen signer", ",") {
		p.run(1, strings.Fields(line)...).says("no space left")
	}
}

func TestUnderJSONLoggingStandardErrorHoldsOnlyJSON(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("broken.wasm", "junk")
	p.write("wrong.toml", "[")
	s := p.serve(probe, "broken.wasm", "--log-format=json", "--access-log")
	s.wants("/probe/trap", 500, "")
	s.dial("this is no request line\r\n\r\n").answer()
	runs := []*process{s.process, p.run(1, "serve", probe, "--log-format", "json", "--addr="+s.address())}
	for args, code := range map[string]int{"broken.wasm": 1, "absent": 1, "--config=wrong.toml": 1, "--timeout=soon": 2, "--unknown": 2, "--lazy=perhaps": 2} {
		runs = append(runs, p.run(code, "serve", "--log-format=json", "--addr=127.0.0.1:0", args))
	}
	p.env = append(p.env, "RUNNER_LOG_FORMAT=json")
	runs = append(runs, p.run(1, "serve", "absent"))
	s.signal(syscall.SIGTERM)
	s.wait(0)
	for _, run := range runs {
		for line := range strings.SplitSeq(strings.TrimSuffix(run.stderr.String(), "\n"), "\n") {
			if !json.Valid([]byte(line)) {
				t.Errorf("%q wrote %q", run.cmd.Args[1:], line)
			}
		}
	}
}
