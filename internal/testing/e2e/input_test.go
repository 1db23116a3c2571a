package e2e

import (
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"unicode/utf16"

	"github.com/runner/runner/aot"
)

func TestBadModulesGetOneClearLine(t *testing.T) {
	t.Parallel()
	good := get(os.ReadFile(hello))
	imports := func(text string) string { return handler(text, "", emptyHandle) }
	cases := map[string][2]string{
		"empty.wasm":   {"", "the file is empty"},
		"stub.wasm":    {"\x00as", "cut short"},
		"cut.wasm":     {string(good[:len(good)/2]), "cut short"},
		"lfs.wasm":     {"version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "Git LFS pointer"},
		"page.wasm":    {"\ufeff\n<!DOCTYPE html><title>Not found</title>", "HTML page"},
		"gzip.wasm":    {"\x1f\x8b\x08\x00\x00", "gzip"},
		"noise.wasm":   {"\x1b[31m\n", `starts with "\x1b[31m\n"`},
		"version.wasm": {"\x00asm\x09\x00\x00\x00", "cannot be compiled"},
		"typo.wat":     {"(module\n  (funk))", "line 2"},
		"blobs.wat": {
			imports(`(import "wasi:blobstore/blobstore@0.2.0-draft" (instance (export "open" (func))))`),
			"imports wasi:blobstore/blobstore@0.2.0-draft, which runner does not provide",
		},
		"newer.wat":   {imports(`(import "wasi:io/poll@0.2.99" (instance (export "peek" (func))))`), "wasi:io/poll@0.2.99#peek"},
		"twin.wat":    {imports(`(import "wasi:io/streams@0.2.0" (instance (export "runner-direct-read-a" (func))))`), "runner-direct-read-a"},
		"core.wat":    {`(module (import "env" "a\nb" (func)) (func (export "_start")))`, `imports env.a\nb`},
		"library.wat": {"(component)", "no handler"},
		"candidate.wat": {
			`(component (import "wasi:clocks/monotonic-clock@0.3.0-rc-2026-01-06" (instance (export "now" (func (result u64))))))`,
			"a release candidate, where runner provides wasi:clocks/monotonic-clock@0.3.x",
		},
		"stackful.wat": {`(component (core module $m (func (export "f"))) (core instance $i (instantiate $m))
			(func async (canon lift (core func $i "f") async)))`, "stackful lifts"},
		"threads.wat": {`(component (core func (canon thread.index)))`, "uses threads, which runner does not support"},
		"sync.wat":    {`(component (import "wasi:clocks/monotonic-clock@0.3.0" (instance (export "wait-for" (func (param "how-long" u64))))))`, "runner has async func(u64)"},
		"_runner.wat": {imports(""), "reserved"},
		"twice.wasm":  {string(good), "modules/twice.wat both want the route /twice/"},
		"pipe.wasm":   {"", "not a regular file"},
		"link.wasm":   {"", "no such file"},
	}
	p := newProject(t)
	p.write("modules/twice.wat", imports(""))
	must(syscall.Mkfifo(p.path("modules/pipe.wasm"), 0o644))
	must(os.Symlink("nowhere", p.path("modules/link.wasm")))
	p.refusesAll(cases)
}

// refusesAll writes each file that is not there yet, and wants one line about each
// from precompile and from serve. A case is a file's content and part of that line.
func (p *project) refusesAll(cases map[string][2]string) {
	t := p.T
	t.Helper()
	for name, c := range cases {
		if _, err := os.Lstat(p.path("modules/" + name)); err != nil {
			p.write("modules/"+name, c[0])
		}
	}
	for _, args := range [][]string{{"precompile"}, {"serve", "--addr=127.0.0.1:0"}} {
		lines := strings.Split(strings.TrimSpace(p.run(1, args...).log()), "\n")
		if args[0] == "serve" {
			contains(t, lines[len(lines)-1], "nothing to serve")
			lines = lines[:len(lines)-1]
		}
		equal(t, "lines", len(lines), len(cases))
		for _, line := range lines {
			name := strings.TrimPrefix(strings.TrimSuffix(strings.Fields(line)[0], ":"), "modules/")
			if c, known := cases[name]; !known || !strings.Contains(line, c[1]) {
				t.Errorf("%s printed %q, want %q", args[0], line, c[1])
			}
		}
	}
}

func TestBadPathsAndPorts(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.env = append(p.env, "RUNNER_ADDR=127.0.0.1:0")
	p.write("empty/readme.txt", "")
	for _, command := range []string{"serve", "precompile"} {
		p.run(1, command).says("modules: no such file or folder")
		p.run(1, command, "empty").says("empty: no .wasm or .wat files")
	}
	taken := get(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	p.run(1, "serve", hello, "--addr", taken.Addr().String()).says(taken.Addr().String() + ": the port is in use")
}

func TestAHugeSourceIsRefusedUnread(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	must(os.Truncate(p.write("huge.wasm", ""), 1<<40)) // Reading this would outlast the test.
	p.run(1, "precompile", "huge.wasm").says("huge.wasm: 1.0 TiB is over the limit of 1.0 GiB")
	p.run(1, "precompile", hello, "--max-source-size=1KiB").says("over the limit of 1.0 KiB")
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/hello.wasm", hello)
	for line, message := range map[string]string{
		"":                                    "a command is needed",
		"serv":                                `unknown command "serv"`,
		"cache":                               "a command is needed: dir, ls",
		"cache rm":                            "usage: runner cache rm ENTRY",
		"run":                                 "usage: runner run FILE",
		"add x":                               "usage: runner add NAME REF",
		"serve --wtach":                       "unknown flag --wtach",
		"serve --addr":                        "--addr needs a value",
		"serve --addr 8080":                   "not HOST:PORT",
		"serve --timeout 5":                   "not a duration",
		"serve --max-memory 1,5GiB":           "not a size",
		"serve --max-concurrent 0":            "--max-concurrent",
		"serve --env NAME":                    "not KEY=VALUE",
		"serve --max-stack 1":                 "--max-stack",
		"serve --trusted-proxy 10.0.0.0/33":   "not an address or a range",
		"serve --outbound-proxy socks5://x":   "--outbound-proxy",
		"serve --dir nowhere::/data":          "no such folder",
		"serve --allow-host a/b":              "--allow-host",
		"serve --log-format xml":              "--log-format",
		"serve --tls-cert x":                  "go together",
		"serve --lazy=perhaps":                "lazy",
		"serve --no-cache --require-cached":   "cannot be combined",
		"serve --remote-cache oci://a.test/b": "needs --trust",
		"precompile --watch":                  "has no flag --watch",
		"precompile --cpu riscv64":            "run the build on that architecture",
		"precompile --arch mips":              "--arch: unknown architecture",
		"precompile --compile-timeout soon":   "--compile-timeout",
		"precompile --cpu fast":               "unknown CPU level",
	} {
		p.run(2, strings.Fields(line)...).says(message)
	}
}

func TestFlagsGoAnywhereOrInTheEnvironment(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("-odd/hello.wasm", hello)
	p.copy("cache/hello.wasm", hello)
	for _, line := range []string{
		"--json --cache-dir c precompile cache", "precompile cache --cache-dir=c --json", "precompile --json -cache-dir c -- -odd",
	} {
		contains(t, p.run(0, strings.Fields(line)...).objects()[0]["artifact"].(string), p.path("c/v1/wasmtime-48/"))
	}
	p.run(0, "--version").says("wasmtime "+aot.WasmtimeVersion(), "cache format v1", "cpu ")
	p.run(0, "--help").says("precompile")
	p.run(0, "cache", "verify", "-h").says("--repair")
	p.run(0, "help", "serve").says("RUNNER_MAX_BODY")
	equal(t, "default folder", p.run(0, "cache", "dir").stdout.String(), p.cache+"\n")
	p.env = append(p.env, "RUNNER_CACHE_DIR=/from/env", "RUNNER_JSON=true")
	equal(t, "variable", p.run(0, "cache", "dir").objects()[0]["dir"], "/from/env")
	equal(t, "flag over variable", p.run(0, "cache", "--cache-dir", "/from/flag", "dir").objects()[0]["dir"], "/from/flag")
}

// savedForms returns text as various editors save it.
func savedForms(text string) map[string]string {
	wide := func(text string, low int) string {
		var encoded []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			var pair [2]byte
			pair[low], pair[1-low] = byte(unit), byte(unit>>8)
			encoded = append(encoded, pair[:]...)
		}
		return string(encoded)
	}
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"clean": text, "bom": "\ufeff" + text, "crlf": crlf,
		"utf16le": wide("\ufeff"+crlf, 0), "utf16be": wide("\ufeff"+text, 1), "utf16 unmarked": wide(text, 0),
	}
}

func TestTextModulesCompileHoweverTheyWereSaved(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for form, text := range savedForms(";; grüße\n(module\n  (func (export \"_start\")))\n") {
		p.run(0, "run", p.write(form+".wat", text))
	}
}
