package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// These tests call Main in their own process. They share its working folder and its signals, so they run one at a time.

var guests = get(filepath.Abs("../../testdata/guests"))

// sharedCache saves compiling the same guests in every test.
var sharedCache string

func TestMain(m *testing.M) {
	syscall.Umask(0o022)
	sharedCache = get(os.MkdirTemp("", "runner-cli-"))
	code := m.Run()
	_ = os.RemoveAll(sharedCache)
	os.Exit(code)
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// A buffer is a stream that a server writes while a test reads it.
type buffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// A shell is a working folder with an environment.
type shell struct {
	*testing.T
	env            []string
	stdin          string
	stdout, stderr *buffer
}

// newShell takes files by name. Content that ends in .wasm names a guest.
func newShell(t *testing.T, files map[string]string) *shell {
	t.Chdir(t.TempDir())
	s := &shell{T: t, env: []string{"XDG_CACHE_HOME=" + sharedCache}}
	for name, content := range files {
		s.write(name, content)
	}
	return s
}

func (s *shell) write(name, content string) {
	if strings.HasSuffix(content, ".wasm") {
		content = string(get(os.ReadFile(filepath.Join(guests, content))))
	}
	must(errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, []byte(content), 0o644)))
}

func (s *shell) start(line string) <-chan int {
	s.stdout, s.stderr = &buffer{}, &buffer{}
	exited, stdout, stderr := make(chan int, 1), s.stdout, s.stderr
	go func() { exited <- Main(strings.Fields(line), s.env, nil, strings.NewReader(s.stdin), stdout, stderr) }()
	return exited
}

// run checks a command's exit code and parts of what it prints, and returns its standard output.
func (s *shell) run(line string, code int, parts ...string) string {
	s.Helper()
	got := <-s.start(line)
	output := s.stdout.String() + s.stderr.String()
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(output), " "), part) {
			s.Errorf("%s: %q is missing from:\n%s", line, part, output)
		}
	}
	if got != code || strings.Contains(output, "s3cret") {
		s.Errorf("%s: exited with %d, want %d and no secret:\n%s", line, got, code, output)
	}
	return s.stdout.String()
}

func (s *shell) until(stream *buffer, text string) {
	s.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !strings.Contains(stream.String(), text); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("%q never came:\n%s%s", text, s.stdout, s.stderr)
		}
	}
}

const reviewedApp = `addr = "127.0.0.1:0"
static = ["public::/::index.html"]
outbound-proxy = "http://user:s3cret@proxy.test"
[modules.front]
patterns = ["/users/:id"]
timeout = "5s"
chaining = true
allow-host = ["back.runner.internal"]
env = { TOKEN = "s3cret" }
keyvalue = ["carts=redis://:s3cret@127.0.0.1:1/0"]
[modules.back]
private = true
env-file = ["back.env"]
config-env = { key = "KEY" }
[responses."/robots.txt"]
body = "none"
`

func TestCheckPrintsTheAppWithoutItsSecrets(t *testing.T) {
	s := newShell(t, map[string]string{
		"modules/front.wasm": "probe.wasm", "modules/back.wasm": "probe.wasm", "public/index.html": "", "back.env": "A=s3cret", "runner.toml": reviewedApp,
	})
	s.env = append(s.env, "KEY=s3cret", "RUNNER_MAX_BODY=1MiB")
	const line = "check --sqlite=orders --config-var=b=s3cret --env=KEY"
	s.run(line, 0,
		"addr 127.0.0.1:0 runner.toml:1", "outbound-proxy http://hidden@proxy.test runner.toml:3", "max-concurrent 256 default",
		"/ files in public, or else index.html runner.toml:2", "/robots.txt status 200 runner.toml:15", "/users/:id module front runner.toml:5",
		"back.runner.internal module back", "module back at (private) source modules/back.wasm", "timeout 30s default", "timeout 5s runner.toml:6",
		"max-body 1MiB RUNNER_MAX_BODY", "env TOKEN=(hidden) runner.toml:9", "env-file back.env runner.toml:13", "config-env key=KEY runner.toml:14",
		"keyvalue carts=redis://hidden@127.0.0.1:1/0 runner.toml:10", "sqlite orders --sqlite", "config b=(hidden) --config-var")
	equal(t, "it has made the data folder", exists("data"), false)

	kinds := map[string]int{}
	for text := range strings.Lines(s.run(line+" --json", 0, `{"name":"timeout","value":"5s","origin":"runner.toml:6"}`)) {
		var object struct{ Kind, Hash string }
		must(json.Unmarshal([]byte(text), &object))
		equal(t, text+" has a hash", object.Hash != "", object.Kind == "module")
		kinds[object.Kind]++
	}
	equal(t, "routes and modules", fmt.Sprint(kinds["route"], kinds["module"], len(kinds)), "5 2 3")
}

func TestCheckPrintsASpinAppWithoutItsSecrets(t *testing.T) {
	s := newShell(t, map[string]string{"a.wasm": "probe.wasm", "site/page.txt": "", "spin.toml": `spin_manifest_version = 2
application.name = "app"
variables.token = { required = true, secret = true }
[[trigger.http]]
route = "/api/..."
component = "a"
[component.a]
source = "a.wasm"
files = ["site"]
variables = { token = "{{ token }}" }
allowed_outbound_hosts = ["*://{{ token }}.test:443"]
`})
	s.run("check spin.toml", 1, "spin.toml:3: the variable token is required; set SPIN_VARIABLE_TOKEN, or pass --config-var token=VALUE")
	s.env = append(s.env, "SPIN_VARIABLE_TOKEN=s3cret")
	printed := s.run("check spin.toml", 0, "/api/... module a spin.toml:5", "dir site::/::ro spin.toml:9", "config token=(hidden) spin.toml:10",
		"allow-host *://{{ token }}.test:443 spin.toml:11", "stub-imports true spin.toml")
	equal(t, "lines for the host", strings.Count(printed, ".test:443"), 1)
}

func TestCheckFailsAsServeDoes(t *testing.T) {
	s := newShell(t, map[string]string{"modules/a.wasm": "probe.wasm", "tool.wasm": "command.wasm", "cut.wasm": "\x00asm", "empty.toml": ""})
	s.env = append(s.env, "RUNNER_ADDR=127.0.0.1:0")
	for flags, want := range map[string]struct {
		code    int
		message string
	}{
		"missing":                            {1, "missing: no such file or folder"},
		"tool.wasm":                          {1, "tool.wasm: no handler: it is a command"},
		"cut.wasm":                           {1, "cut.wasm: "},
		"--max-memory=1KiB":                  {1, "raise --max-memory"},
		"--locked":                           {1, "runner.lock: no such file"},
		"--require-cached --cache-dir=empty": {1, "because of --require-cached"},
		"--static=gone::/":                   {1, "gone: no such folder"},
		"--env-file=gone.env":                {1, "gone.env: no such file"},
		"--tls-cert=a.pem --tls-key=b.pem":   {1, "a.pem: no such file"},
		"empty.toml":                         {1, "this is not a Spin manifest"},
		"--tls-key=b.pem":                    {2, "--tls-cert and --tls-key go together"},
		"--admin-addr=nowhere":               {2, `--admin-addr: "nowhere" is not HOST:PORT`},
		"--private=typo":                     {2, `--private: there is no module "typo"`},
		"--dir=gone::/":                      {2, "--dir: gone: no such folder"},
		"--no-cache --require-cached":        {2, "cannot be combined"},
	} {
		for _, command := range []string{"check ", "serve "} {
			s.run(command+flags, want.code, want.message)
		}
	}
	s.run("check tool.wasm --cgi", 0, "cgi true --cgi")
	// serve would go on with the other module, but a review must not pass.
	s.run("check modules cut.wasm --json", 1, `"name":"a"`, `"error":"cut.wasm: `)
}

func TestALimitIsWordedAsItWasGiven(t *testing.T) {
	s := newShell(t, map[string]string{"modules/a.wasm": "probe.wasm"})
	s.run("precompile --max-memory=1KiB", 1, "raise --max-memory")
	s.write("runner.toml", "max-memory = '1KiB'")
	s.run("precompile --json", 1, `raise max-memory in runner.toml"}`)
	s.env = append(s.env, "RUNNER_MAX_MEMORY=2KiB")
	s.run("precompile", 1, "the limit is 2.0 KiB; raise RUNNER_MAX_MEMORY")
	s.write("runner.toml", "modules.a.max-memory = '3KiB'")
	s.run("precompile", 1, "the limit is 3.0 KiB; raise max-memory in runner.toml")
	s.env = append(s.env, "RUNNER_TIMEOUT=soon")
	s.run("precompile", 2, `RUNNER_TIMEOUT: "soon" is not a duration`)
	s.run("precompile --timeout= --config="+os.DevNull+" --max-memory=0", 0)
}

func TestRunTakesAModulesGrantsOnlyWhenAsked(t *testing.T) {
	s := newShell(t, map[string]string{
		"modules/jobs/nightly.wasm": "command.wasm",
		"runner.toml":               "env = { TOP = '1' }\n[modules.'jobs/nightly']\nenv = { OWN = 'table' }\n[modules.small]\nmax-memory = '1KiB'",
	})
	s.stdin, s.env = "typed", append(s.env, "RUNNER_CONFIG=runner.toml")
	const file = " modules/jobs/nightly.wasm word"
	equal(t, "unasked", s.run("run"+file, 0), "nightly.wasm\nword\ntyped")
	equal(t, "by its path", s.run("run --config=runner.toml"+file, 0), "nightly.wasm\nword\nOWN=table\nTOP=1\ntyped")
	equal(t, "by its name, under flags", s.run("run --module=jobs/nightly --env=OWN=flag"+file, 0), "nightly.wasm\nword\nOWN=flag\nTOP=1\ntyped")
	s.run("run --module=small"+file, 1, "raise max-memory in runner.toml")
	s.run("run --module=typo"+file, 1, `runner.toml: has no table for a module "typo"`)
}

func TestEveryCommandFindsWhatTheFileHasMoved(t *testing.T) {
	s := newShell(t, map[string]string{
		"app/a.wat": `(module (func (export "_start")))`,
		"runner.toml": "paths = ['app']\ncache-dir = 'own-cache'\ndata-dir = 'state'\nlock-file = 'pins.lock'\nlocked = true\nrequire-cached = true\n" +
			"keyvalue = ['other', 'default=embedded:moved']\nsqlite = ['a', 'b']",
	})
	s.run("lock", 0, "pinned a")
	s.run("check", 1, "because of require-cached in runner.toml")
	s.run("precompile", 0, "compiled")
	s.run("check", 0)
	s.run("cache stats", 0, "own-cache entries 1 of")
	s.stdin = "from standard input"
	s.run("kv set key", 0)
	equal(t, "the value", s.run("kv get key", 0), s.stdin)
	s.stdin = "CREATE TABLE t (n); SELECT 6 * 7"
	equal(t, "the row", s.run("sql", 0), "42\n")
	for _, file := range []string{"pins.lock", "state/moved.db", "state/default.sqlite"} {
		equal(t, file+" exists", exists(file), true)
	}
}

func TestMainReadsNothingOfItsOwnProcess(t *testing.T) {
	s := newShell(t, nil)
	t.Setenv("RUNNER_CACHE_DIR", "/from/the/process")
	t.Setenv("OUTER", "1")
	s.env = []string{"HOME=/home/user", "HOME=/second"}
	equal(t, "the cache", s.run("cache dir", 0), "/home/user/.cache/runner/aot\n")
	s.run("run --env=OUTER a.wasm", 2, `"OUTER" is not set`)
	s.env = nil
	s.run("cache dir", 1, "no default cache folder")
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestOutputThatIsLostIsAFailure(t *testing.T) {
	var stderr strings.Builder
	equal(t, "the exit code", Main([]string{"version"}, nil, nil, nil, fullDisk{}, &stderr), 1)
	equal(t, "the error", stderr.String(), "standard output cannot be written: no space left on device\n")
}

func TestServeTakesItsSettingsFromTheFileAndSaysWhichNeedARestart(t *testing.T) {
	const start = "addr = '127.0.0.1:0'\nlog-format = 'json'\n"
	s := newShell(t, map[string]string{"modules/a.wasm": "probe.wasm", "runner.toml": start + "env = { A = '1' }"})
	exited := s.start("serve")
	s.until(s.stdout, "\n")
	url := strings.Fields(s.stdout.String())[2]
	grants := func() string {
		response := get(http.Get(url + "/a/grants"))
		defer response.Body.Close()
		return string(get(io.ReadAll(response.Body)))
	}
	equal(t, "at the start", grants(), "env A=1\n")

	s.write("runner.toml", start+"env = { A = '2' }\nmax-concurrent = 1")
	must(syscall.Kill(os.Getpid(), syscall.SIGHUP))
	s.until(s.stderr, `"msg":"reloaded"`)
	equal(t, "after a reload", grants(), "env A=2\n")
	equal(t, "warnings", strings.Count(s.stderr.String(), `takes effect at the next start","setting":"max-concurrent"`), 1)
	equal(t, "warnings in all", strings.Count(s.stderr.String(), "next start"), 1)

	must(syscall.Kill(os.Getpid(), syscall.SIGTERM))
	equal(t, "the exit code", <-exited, 0)
}
