package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestVariablesOfCISystemsAreNotTakenForFlags(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	base := append(p.env, "RUNNER_OS=Linux", "RUNNER_DEBUG=1", "RUNNER_NAME=ci", "RUNNER_TEMP=/none", "RUNNER_ENVIRONMENT=github-hosted")
	for _, arch := range []string{"X64", "ARM64", "X86", "ARM"} {
		p.env = append(base, "RUNNER_ARCH="+arch)
		p.run(0, "precompile", hello)
	}
	p.run(1, "push", "oci://127.0.0.1:1/cache", hello, "--key=none.key").says("none.key: no such file")
	p.run(2, "precompile", hello, "--arch=X64").says("--arch: unknown architecture")
	p.env = append(base, "RUNNER_ARCH=mips")
	p.run(2, "precompile", hello).says("RUNNER_ARCH: unknown architecture")
}

func TestActionsDoNotComeFromTheEnvironment(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.env = append(p.env, "RUNNER_INVOKE=missing()", "RUNNER_REPAIR=true", "RUNNER_SOURCES=true")
	p.run(0, "run", command, "an-argument").says("an-argument", "RUNNER_INVOKE is ignored")

	entry := p.entries()[0]
	must(os.WriteFile(entry, []byte("damaged"), 0o644))
	p.run(1, "cache", "verify").says("RUNNER_REPAIR is ignored", "pass --repair")
	equal(t, "the damaged entry", string(get(os.ReadFile(entry))), "damaged")

	p.run(0, "add", "app", newSite(p).URL)
	p.run(0, "cache", "clear").says("RUNNER_SOURCES is ignored")
	p.run(0, "fetch", "--offline").says("stored")
	p.run(0, "cache", "clear", "--sources").neverSaid("ignored")
	p.run(1, "fetch", "--offline")
}

func TestASpinAppsDotenvIsExpandedAndMayBeShared(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.env = append(p.env, "PORT=8443", "RUNNER_ADDR=127.0.0.1:0")
	manifest := p.manifest("[variables]\nurl = { required = true }\nname = { default = '' }\n",
		triggered("a", "/...", probe, "variables = { all = '{{ url }} {{ name }}' }"))
	p.write(".env", "TITLE=My\\ App\nOTHER=`date`\nHOST=db\nSPIN_VARIABLE_URL=https://${HOST}:${PORT}${UNSET}\nSPIN_VARIABLE_NAME=\"$TITLE\"\nsource other.sh\n")
	s := p.serve(manifest)
	equal(t, "the variables", s.get("/grants").body, "config all=https://db:8443 My App\n")
	s.says(".env:4: a ${NAME} here names no variable that is set", ".env:6: this line is not KEY=VALUE; going on without it")

	p.write(".env", "SPIN_VARIABLE_URL=pa$s3cret\n")
	p.run(1, "serve", manifest).says(".env:1: a $ here names no variable", "single quotes").neverSaid("s3cret")
	p.serve(manifest, "--config-var=url=given").wants("/grants", 200, "all=given")
}

func TestComponentsThatDifferInCaseHaveTheirOwnGrants(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s := p.serve(p.manifest(
		triggered("API", "/grants/upper", probe, "environment = { WHO = 'upper' }"),
		triggered("api", "/...", probe, "environment = { WHO = 'lower' }", "allowed_outbound_hosts = ['http://api.spin.internal']"),
	))
	equal(t, "the grants of api", s.get("/grants").body, "env WHO=lower\n")
	s.wants("/fetch?path=/grants&host=api.spin.internal", 200, "WHO=lower")
	s.says(`component=API grants="environment WHO"`, "a request to API.spin.internal goes to the component api")
}

func TestPrecompileAndAStrictServerAgreeOnWhatIsNoHandler(t *testing.T) {
	t.Parallel()
	for name, content := range map[string][]byte{"command.wasm": get(os.ReadFile(command)), "library.wat": []byte("(module)")} {
		p := withSharedCache(t)
		p.copy("modules/hello.wasm", hello)
		p.write("modules/"+name, content)
		p.run(0, "lock")
		p.run(0, "precompile")
		for _, flag := range []string{"--require-cached", "--locked"} {
			p.run(1, "precompile", flag).says("modules/" + name + ": no handler")
			p.run(0, "precompile", flag, "./modules/"+name) // It may be meant for run.
		}
		s := p.listen("serve", "--require-cached")
		s.says("modules/" + name + ": no handler")
		s.becomes(readyz, 503, "required")
	}
}

func TestACommandComponentRunsUnderTheWAGIExecutor(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	// The guest prints each argument on a line, then its environment, and then its input. Two spaces make the blank line.
	withExecutor := func(executor string) string {
		return p.manifest("[[trigger.http]]\nroute = '/cgi/...'\ncomponent = 'a'\nexecutor = " + executor +
			"\n[component.a]\nsource = '" + command + "'\nenvironment = { MODE = 'live' }\n")
	}
	p.run(1, "precompile", withExecutor("{ type = 'http' }")).says("it is a command", "wagi executor")
	manifest := withExecutor("{ type = 'wagi', argv = 'Status:201 X-Kind:cgi  ${ARGS}' }")
	p.run(0, "precompile", manifest)
	s := p.serve(manifest, "--require-cached", "--reuse=10")
	for _, body := range []string{"first", strings.Repeat("second", 100_000)} {
		for _, got := range []answer{s.post("/cgi/a%20%FF?one&two", []byte(body)), s.stream("/cgi/a%20%FF?one&two", unsized([]byte(body)))} {
			equal(t, "the head", fmt.Sprint(got.status, " ", got.header.Get("X-Kind"), " ", got.err), "201 cgi <nil>")
			contains(t, got.body, "one\ntwo\n", "MODE=live\n", "PATH_INFO=/a \uFFFD\n", "REQUEST_METHOD=POST\n", fmt.Sprintf("CONTENT_LENGTH=%d\n", len(body)))
			equal(t, "the input comes back", strings.HasSuffix(got.body, "\n"+body), true)
		}
	}
	equal(t, "a script that fails", s.get("/cgi?fail").is(201, ""), false)

	// Each request finds its own arguments in an instance that has been rewound.
	s = p.serve(manifest)
	for i := range 5 {
		s.wants(fmt.Sprint("/cgi?request", i), 201, fmt.Sprint("request", i, "\n"))
	}
}
