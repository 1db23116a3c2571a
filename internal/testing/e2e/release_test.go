//go:build release

package e2e

import (
	"debug/elf"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// shell runs a script with the developer's own environment.
func (p *project) shell(script string) string {
	p.Helper()
	cmd := exec.Command("bash", "-euc", script)
	cmd.Dir, cmd.Env = p.dir, append(os.Environ(), "REPOSITORY="+repository, "COMPILER_FLAGS="+ownCompilerFlags())
	out, err := cmd.CombinedOutput()
	if err != nil {
		p.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func TestReleaseArchive(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	pinned := regexp.MustCompile(`"=(48[.\d]+)"`).FindStringSubmatch(string(get(os.ReadFile(repository + "/engine/Cargo.toml"))))[1]
	name := "runner_1.2.3_" + runtime.GOOS + "_" + runtime.GOARCH
	p.shell(`"$REPOSITORY/scripts/release.sh" v1.2.3 "$PWD" && sha256sum --check SHA256SUMS && tar -xzf ` + name + `.tar.gz`)
	p.launcher = []string{p.path(name + "/runner")}
	p.run(0, "--version").says("runner v1.2.3, wasmtime "+pinned+",", "patched engine")
	executable := get(elf.Open(p.launcher[0]))
	defer executable.Close()
	equal(t, "it is linked dynamically", slices.ContainsFunc(executable.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }), false)
	contains(t, p.read(name+"/licenses/wasmtime-crates.txt"), "=== wasmtime v"+pinned)
	s := p.serve(name + "/examples/modules")
	s.wants("/hello/", 200, "Hello from C!")
	s.echoes("/echo/", 1<<20)
	s.neverSaid("WARN")

	completes := func(words string) string {
		return p.shell(`source ` + name + `/completions/runner.bash; COMP_WORDS=(` + words + `); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); _runner; echo "${COMPREPLY[*]}"`)
	}
	equal(t, "a command", completes("runner pre"), "precompile")
	equal(t, "a subcommand's flag", completes("runner cache verify --rep"), "--repair")
	contains(t, p.read(name+"/completions/runner.fish")+p.read(name+"/completions/runner.zsh"), "-l require-cached", "bashcompinit")
}

func TestReleaseInstallsFromACloneAndCanBeEmbedded(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.shell(`git clone --quiet "file://$REPOSITORY" clone
		(cd clone && GOBIN="$OLDPWD/bin" go install "$COMPILER_FLAGS" .)
		(cd clone/examples/embed && go build "$COMPILER_FLAGS" -o "$OLDPWD/bin/embed" .)
		cp -r clone/examples/modules modules && rm -rf clone`)
	p.launcher = []string{p.path("bin/runner")}
	p.serve().wants("/hello/", 200, "Hello from C!")

	p.launcher = []string{p.path("bin/embed")}
	embedded := &server{process: p.start("", "127.0.0.1:0", "modules").says("listening on", "\n"), client: newClient()}
	embedded.url = listening.FindStringSubmatch(embedded.output())[1]
	embedded.wants("/", 200, "the host program")
	embedded.wants("/wasm/hello/", 200, "Hello from C!")
	embedded.echoes("/wasm/echo/", 1<<20)
}
