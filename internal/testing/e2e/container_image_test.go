//go:build container

package e2e

import (
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

// An image is built by buildah from a folder such as a user has.
type image struct {
	*project
	config    ocispec.Image
	container string
	root      string
	// log is what the last build printed.
	log string
}

func newImage(t *testing.T) *image {
	p := newProject(t)
	p.launcher = []string{"buildah", "--storage-driver=vfs", "--root", p.path("storage"), "--runroot", p.path("state")}
	p.env = append(p.env, "BUILDAH_ISOLATION=chroot", "TMPDIR="+p.dir) // It keeps cache mounts there.
	must(os.Chmod(p.copy("context/runner", repository+"/bin/runner-static"), 0o755))
	p.copy("context/Dockerfile", repository+"/Dockerfile")
	p.copy("context/modules/hello.wasm", hello)
	p.copy("context/modules/echo.wasm", echo)
	return &image{project: p}
}

func (i *image) tryBuild(code int, args ...string) *process {
	i.Helper()
	return i.run(code, slices.Concat([]string{"bud", "--pull=never", "--layers", "-t", "app"}, args, []string{"context"})...)
}

func (i *image) build(args ...string) *image {
	i.Helper()
	i.log = i.tryBuild(0, args...).output()
	var inspected struct{ OCIv1 ocispec.Image }
	must(json.Unmarshal([]byte(i.run(0, "inspect", "--type=image", "app").stdout.String()), &inspected))
	i.config = inspected.OCIv1
	i.container = strings.TrimSpace(i.run(0, "from", "--pull=never", "app").stdout.String())
	i.root = strings.TrimSpace(i.run(0, "mount", i.container).stdout.String())
	return i
}

// onCPU runs the image's files as its user, on a read-only mount and, if a model is named, under an emulator.
func (i *image) onCPU(model string) *project {
	p := newProject(i.T)
	root, config := p.path("root"), i.config.Config
	p.mount(i.root, root, "", syscall.MS_BIND, "")
	must(syscall.Mount("", root, "", syscall.MS_BIND|syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	p.user, p.dir, p.launcher, p.env = &syscall.Credential{}, root+config.WorkingDir, []string{root + config.Entrypoint[0]}, nil
	get(fmt.Sscanf(config.User, "%d:%d", &p.user.Uid, &p.user.Gid))
	for _, variable := range config.Env {
		p.env = append(p.env, strings.Replace(variable, "=/", "="+root+"/", 1))
	}
	if model != "" {
		p.launcher = append([]string{"qemu-x86_64", "-cpu", model}, p.launcher...)
	}
	return p
}

func snapshot(root string) (listing string) {
	must(filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		must(err)
		listing += fmt.Sprintln(path, info.Size(), info.Sys().(*syscall.Stat_t).Ctim)
		return nil
	}))
	return listing
}

func TestContainerServesARoutedAndAPinnedModule(t *testing.T) {
	t.Parallel()
	i := newImage(t)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(greeter("P")) }))
	defer origin.Close()
	newProject(t).run(0, "add", "pinned", origin.URL, "--plain-http", "--lock-file", i.path("context/runner.lock"))
	must(os.Rename(i.path("context/modules/echo.wasm"), i.path("context/echo.wasm")))
	i.symlink("context/modules/echo.wasm", "../echo.wasm")
	i.write("context/runner.toml", "[modules.hello]\nroute = '/routed'\n")
	for _, private := range []string{"runner.toml", "runner.lock", "modules/hello.wasm", "modules"} {
		must(os.Chmod(i.path("context/"+private), 0o700))
	}
	const plainHTTP = "--build-arg=RUNNER_PLAIN_HTTP=true"
	i.write("context/modules/hello.wasm", largeApp("Q", 0))
	before := i.build(plainHTTP).config.RootFS.DiffIDs
	i.write("context/modules/hello.wasm", largeApp("R", 0))
	after := i.build(plainHTTP).config.RootFS.DiffIDs
	const belowTheModules = 4
	equal(t, "the layers of the binary, the certificates, the data folder and the engine", fmt.Sprint(after[:belowTheModules]), fmt.Sprint(before[:belowTheModules]))
	equal(t, "the levels at which the edit reused the engine", strings.Count(i.log, "reused 1 of 1 part"), 2)
	equal(t, "the other modules, at both levels", len(regexp.MustCompile(`(?m)^cached .*\n`).FindAllString(i.log[:strings.Index(i.log, "--offline")], -1)), 4)
	origin.Close()
	equal(t, "there are certificates", x509.NewCertPool().AppendCertsFromPEM(get(os.ReadFile(i.root+"/etc/ssl/certs/ca-certificates.crt"))), true)

	config := i.config.Config
	equal(t, "the user", config.User, "65532:65532")
	for _, user := range []string{config.User, "0"} { // Root could write.
		files := snapshot(i.root + "/app")
		s := i.listen(slices.Concat([]string{"run", "--user", user, i.container, "--"}, config.Entrypoint, config.Cmd, []string{"--admin-addr=127.0.0.1:0"})...)
		s.becomes(readyz, 200, "ready")
		s.wants("/routed/", 200, "from R")
		s.wants("/pinned/", 200, "from P")
		contains(t, s.adminGet("/metrics").body, "runner_compiles_total 0\n", "runner_cache_hits_total 3\n", `engine="patched"`)
		s.signal(syscall.SIGTERM)
		<-s.exited
		equal(t, "files", snapshot(i.root+"/app"), files)
	}
}

func TestContainerBuildFailsOnWhatServeCouldNotLoad(t *testing.T) {
	t.Parallel()
	i := newImage(t)
	i.copy("context/modules/command.wasm", command)
	i.tryBuild(1).says("compiled", "modules/command.wasm: no handler")
}

func TestContainerServesFromItsCacheOnLesserCPUs(t *testing.T) {
	t.Parallel()
	built := newImage(t).build()
	for model, entryName := range map[string]string{"": `/[0-9a-f]{32}\.aot`, "Haswell": `/[0-9a-f]{32}\.aot`, "Nehalem": `\.x86-64-v2\.aot`} {
		s := built.onCPU(model).listen(built.config.Config.Cmd...)
		s.wants("/hello/", 200, "Hello from C!")
		s.echoes("/echo/", 100_000)
		s.until("both are hits", func() bool { return strings.Count(s.stdout.String(), " hit ") == 2 })
		s.neverSaid("cache")
		mapped := regexp.MustCompile(`r..p.*` + entryName).Match(get(os.ReadFile(fmt.Sprintf("/proc/%d/maps", s.cmd.Process.Pid))))
		equal(t, model+" maps "+entryName, mapped, true)
	}
	built.onCPU("Nehalem").run(2, "precompile", "--cpu=x86-64-v3").says("this CPU lacks x86-64-v3")
}

func TestContainerRefusesCodeThatItsCPUCannotRun(t *testing.T) {
	t.Parallel()
	built := newImage(t)
	for _, level := range []string{"x86-64-v3", "native"} {
		serve := built.build("--build-arg=RUNNER_CPU=" + level).config.Config.Cmd
		built.onCPU("Nehalem").run(1, append(serve, "--addr=127.0.0.1:0")...).says(`"cpu=`+level, `where "cpu=x86-64-v2" is needed`)
		built.onCPU("").listen(serve...).wants("/hello/", 200, "Hello")
	}
}

func TestContainerServesASpinApp(t *testing.T) {
	t.Parallel()
	i := newImage(t)
	i.copySpinExample("context")
	i.write("context/.env", "SPIN_VARIABLE_TITLE=private")
	i.build("--build-arg=RUNNER_MANIFEST=spin.toml", "--build-arg=RUNNER_CPU=x86-64-v2")
	equal(t, "a file that serve does not need is left out", regexp.MustCompile(`\.env|modules/|Dockerfile`).FindString(filesBelow(i.root)), "")

	config := i.config.Config
	s := i.listen(slices.Concat([]string{"run", "--env=SPIN_VARIABLE_TITLE=Visitors", i.container, "--"}, config.Entrypoint, config.Cmd)...)
	s.becomes(readyz, 200, "ready")
	s.wants("/", 200, "<title>Guestbook")
	s.asks("/api/entries", "hello  there", 200, `{"entries":["Hello there."],"title":"Visitors"}`)
	contains(t, strings.Join(config.Cmd, " "), "--require-cached")
	s.signal(syscall.SIGTERM)
	<-s.exited
}
