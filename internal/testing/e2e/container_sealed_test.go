//go:build container

package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

var (
	staticRunner = repository + "/bin/runner-static"
	// oneLevel halves the compiling where the CPU levels are not what is tested.
	oneLevel          = "--cpu=x86-64-v2"
	bothArchitectures = []string{"--arch=amd64,arm64", "--runner=arm64=" + repository + "/bin/runner-arm64", oneLevel}
)

// newBuilder returns a folder in which a release's runner builds images.
func newBuilder(t *testing.T) *project {
	p := newProject(t)
	p.launcher, p.env = []string{staticRunner}, append(p.env, "RUNNER_PLAIN_HTTP=true")
	return p
}

// image builds one, and returns its reference, which must be all that is on standard output.
func (p *project) image(args ...string) (reference string, build *process) {
	p.Helper()
	build = p.run(0, append([]string{"image"}, args...)...)
	if reference = build.stdout.String(); !regexp.MustCompile(`\A\S+:\w+@sha256:[0-9a-f]{64}\n\z`).MatchString(reference) {
		p.Fatalf("standard output has %q", reference)
	}
	return strings.TrimSpace(reference), build
}

func digestOf(reference string) string { return reference[strings.Index(reference, "@")+1:] }

// byDigest returns a reference for skopeo, which does not take both a tag and a digest.
func byDigest(reference string) string {
	return "docker://" + regexp.MustCompile(`:\w+@`).ReplaceAllString(reference, "@")
}

func TestContainerAnImageServesJavaScriptPythonAndFiles(t *testing.T) {
	startFirst(t)
	r, p := startRegistry(t, false), newBuilder(t)
	p.copy("modules/js.wasm", repository+"/build/guests/js.wasm")
	p.copy("modules/python.wasm", repository+"/build/guests/python.wasm")
	p.copy("modules/probe.wasm", probe)
	for _, private := range []string{".env", "modules/app.js", "public/.env", "src/app.py"} {
		p.write(private, "TOKEN=private")
	}
	p.write("public/index.html", "<h1>Shop</h1>")
	p.write("runner.toml", "static = ['public::/site']\n[modules.probe]\ndir = ['data/uploads::/uploads']\n")
	reference, _ := p.image(append(bothArchitectures, "--push=oci://"+r.host+"/team/shop:1", "--env=REGION", "--label=team=web")...)
	check := func(s *server) {
		s.wants("/js/", 200, "Hello from JavaScript!")
		s.wants("/python/", 200, "Hello from Python!")
		s.wants("/site/", 200, "<h1>Shop</h1>")
		s.wants("/probe/grants", 200, "env REGION=north\ndir /uploads\n")
	}

	c := pull(t, byDigest(reference))
	config := c.config.Config
	equal(t, "what must not be there", regexp.MustCompile(`\S*(\.env|\.wasm|\.js|\.py|names)\b`).FindString(filesBelow(c.root)), "")
	equal(t, "the user, the port and the label", fmt.Sprint(config.User, config.ExposedPorts, config.Labels["team"]), "65532:65532map[8080/tcp:{}]web")
	s := c.serve("REGION=north")
	check(s)
	equal(t, "the folder on the fresh volume", get(os.Stat(c.path("volume/uploads"))).Sys().(*syscall.Stat_t).Uid, 65532)
	c.run(0, slices.Concat([]string{"exec", c.id()}, config.Healthcheck.Test[1:])...).says("ready")
	c.run(1, "exec", c.id(), "/runner", "certificates", "/app/written").says("read-only file system")
	s.neverSaid("WARN")
	s.signal(syscall.SIGTERM)
	s.wait(0)

	check(pull(t, byDigest(reference), "--override-arch=arm64").emulate("REGION=north"))
}

func TestContainerAnImageServesTheSpinExample(t *testing.T) {
	startFirst(t)
	r, p := startRegistry(t, false), newBuilder(t)
	p.copySpinExample("app")
	p.dir = p.path("app")
	reference, _ := p.image(append(bothArchitectures, "spin.toml", "--push=oci://"+r.host+"/guestbook:1")...)
	c, title := pull(t, byDigest(reference)), "SPIN_VARIABLE_TITLE=Visitors"
	equal(t, "the title", c.manifest.Annotations[ocispec.AnnotationTitle], "guestbook")
	for _, s := range []*server{c.serve(title), pull(t, byDigest(reference), "--override-arch=arm64").emulate(title)} {
		s.wants("/", 200, "<title>Guestbook")
		s.asks("/api/entries", "hello  there", 200, `{"entries":["Hello there."],"title":"Visitors"}`)
	}
}

func TestContainerAnArchiveIsReadBothWays(t *testing.T) {
	t.Parallel()
	p := newBuilder(t)
	p.write("modules/app.wasm", largeApp("A", 0))
	p.write("modules/inner.wasm", greeter("I"))
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(greeter("P")) }))
	defer origin.Close()
	p.run(0, "add", "pinned", origin.URL)
	reference, _ := p.image("--output=shop.tar", "--keep-sources", "--private=inner")
	equal(t, "the name", strings.HasPrefix(reference, "shop:latest@"), true)
	for _, transport := range []string{"docker-archive:", "oci-archive:"} {
		c := pull(t, transport+p.path("shop.tar")+":shop:latest")
		contains(t, filesBelow(c.root), "app/modules/app.wasm", ".x86-64-v2.aot")
		s := c.serve()
		s.wants("/app/", 200, "from A")
		s.wants("/pinned/", 200, "from P")
		s.wants("/inner/", 404, "")
	}
	p.image(append(bothArchitectures, "--output=both.tar")...)
	equal(t, "the other half", pull(t, "oci-archive:"+p.path("both.tar"), "--override-arch=arm64").config.Architecture, "arm64")
}

func TestContainerAnImageIsReproducible(t *testing.T) {
	t.Parallel()
	build := func(p *project, epoch string) (digest string) {
		p.env = append(p.env, "SOURCE_DATE_EPOCH="+epoch)
		reference, _ := p.image("--output=out/app.tar", "--static=public::/", "--keyvalue=default")
		return digestOf(reference)
	}
	fill := func(p *project) {
		p.write("modules/split.wasm", largeApp("A", 0))
		p.copy("modules/team/probe.wasm", probe)
		p.write("public/a/index.html", "page")
		p.write("runner.toml", "[modules.split]\nenv = {A = '1', B = '2', C = '3'}\n")
		must(os.Mkdir(p.path("out"), 0o755))
	}
	first, second := newBuilder(t), newBuilder(t)
	fill(first)
	first.launcher = []string{"taskset", "--cpu-list", regexp.MustCompile(`Cpus_allowed_list:\s*(\d+)`).FindStringSubmatch(string(get(os.ReadFile("/proc/self/status"))))[1], staticRunner}
	wanted := build(first, "1700000000")

	// This one has another folder, user, umask and file times, more cores, and a cache with other names and other apps in it.
	const user = 1234
	second.dir = second.path("deeper/down")
	fill(second)
	second.write("elsewhere/renamed.wasm", largeApp("A", 0))
	second.write("elsewhere/other.wasm", largeApp("B", 0))
	must(os.Chmod(second.copy("runner", staticRunner), 0o700))
	must(filepath.Walk(filepath.Dir(filepath.Dir(second.dir)), func(path string, info os.FileInfo, err error) error {
		must(os.Chown(path, user, user))
		must(os.Chmod(path, info.Mode()&0o700))
		must(os.Chtimes(path, time.Unix(1e9, 0), time.Unix(1e9, 0)))
		return err
	}))
	second.user, second.launcher = &syscall.Credential{Uid: user, Gid: user}, []string{"sh", "-c", `umask 077; exec ./runner "$@"`, "-"}
	second.env = append(second.env, "GOMAXPROCS=16", "RAYON_NUM_THREADS=16", "TZ=Asia/Tokyo")
	second.run(0, "precompile", "elsewhere", "--cpu=x86-64-v2,x86-64")
	equal(t, "the digest", build(second, "1700000000"), wanted)
	equal(t, "the archives are the same", first.read("out/app.tar") == second.read("out/app.tar"), true)

	before := pull(t, "oci-archive:"+first.path("out/app.tar"))
	equal(t, "the date", before.manifest.Annotations[ocispec.AnnotationCreated], "2023-11-14T22:13:20Z")
	equal(t, "another date gives another digest", build(first, "1800000000") != wanted, true)
	equal(t, "but the same layers", fmt.Sprint(pull(t, "oci-archive:"+first.path("out/app.tar")).manifest.Layers), fmt.Sprint(before.manifest.Layers))
}

func TestContainerASealedImageRefusesChangedCode(t *testing.T) {
	t.Parallel()
	p := newBuilder(t)
	p.write("modules/app.wasm", largeApp("A", 0))
	p.image("--output=app.tar", oneLevel)
	c := pull(t, "oci-archive:"+p.path("app.tar"))
	entries := get(filepath.Glob(c.root + "/app/cache/v1/*/*.aot"))
	equal(t, "the module and its part", len(entries), 2)
	for _, entry := range entries {
		original := get(os.ReadFile(entry))
		changed := bytes.Clone(original)
		changed[len(changed)/2] ^= 1
		must(os.WriteFile(entry, changed, 0o644))
		c.start(nil).wait(1).says("app: ", "checksum", "pull the image again")
		must(os.Remove(entry))
		c.start(nil).wait(1).says("app: ", "build it again")
		must(os.WriteFile(entry, original, 0o644))
	}
	c.serve().wants("/app/", 200, "from A")
}

// The tests' own binary is linked dynamically, as one from go install is.
func TestContainerAnInstalledRunnerMakesAnImageAlsoOnABase(t *testing.T) {
	t.Parallel()
	r, released, installed := startRegistry(t, false), newBuilder(t), newBuilder(t)
	installed.launcher = []string{binary()}
	installed.write("modules/app.wasm", greeter("I"))
	_, build := installed.image("--output=app.tar", oneLevel)
	build.says("unpatched")
	pull(t, "oci-archive:"+installed.path("app.tar")).serve().wants("/app/", 200, "from I")
	installed.run(1, "image", "--output=app.tar", "--runner=amd64="+staticRunner).says("runner-static: has another engine")

	released.write("public/a.txt", "from the base")
	released.write("modules/old.wasm", greeter("O"))
	base, build := released.image("--push=oci://"+r.host+"/base:1", "--static=public::/", "--label=team=base", oneLevel)
	build.neverSaid("unpatched")
	reference, build := installed.image("--push=oci://"+r.host+"/app:1", "--base=oci://"+r.host+"/base:1", oneLevel)
	build.says("mounted")
	c := pull(t, byDigest(reference))
	equal(t, "the base's file, label and digest",
		c.read("bundle/rootfs/app/static/0/a.txt")+c.config.Config.Labels["team"]+c.manifest.Annotations[ocispec.AnnotationBaseImageDigest], "from the basebase"+digestOf(base))
	s := c.serve()
	s.wants("/app/", 200, "from I")
	s.wants("/old/", 404, "")
	archived, _ := installed.image("--output=app.tar", "--base=oci://"+r.host+"/base:1", oneLevel)
	equal(t, "the archive has the same image", digestOf(archived), digestOf(reference))
	installed.run(1, "image", "--output=app.tar", "--base=oci://"+r.host+"/base:2").says("base:2: no such image")
}

func TestContainerAnImageOfManyModulesHasFewLayers(t *testing.T) {
	t.Parallel()
	p := newBuilder(t)
	for n := range 120 {
		p.write(fmt.Sprintf("modules/m%d.wat", n), fmt.Sprintf(`(module (memory (export "memory") 1) (func (export "_start") (drop (i32.const %d))))`, n))
	}
	p.copy("modules/hello.wasm", hello)
	p.image("--output=app.tar", oneLevel)
	c := pull(t, "oci-archive:"+p.path("app.tar"))
	equal(t, "there are under 100 layers", len(c.manifest.Layers) < 100, true)
	equal(t, "the entries", strings.Count(filesBelow(c.root), ".aot"), 121)
	c.serve().wants("/hello/", 200, "Hello")
}

// The manifest's own arguments, with its ports replaced by free ones.
func TestContainerKubernetesArgumentsWork(t *testing.T) {
	t.Parallel()
	p := newBuilder(t)
	p.write("modules/app.wasm", greeter("K"))
	p.image("--output=app.tar", oneLevel)
	args, local := []string{"--addr=127.0.0.1:0"}, strings.NewReplacer("=:9090", "=127.0.0.1:0", ":9091", ":0")
	for _, match := range regexp.MustCompile(`(?m)^ +- (--.*)$`).FindAllSubmatch(get(os.ReadFile(repository+"/examples/kubernetes/deployment.yaml")), -1) {
		args = append(args, local.Replace(string(match[1])))
	}
	c := pull(t, "oci-archive:"+p.path("app.tar"))
	s := c.listening(c.start(append([]string{"serve"}, args...)))
	s.becomes("/app/", 200, "from K")
	s.neverSaid("WARN")
}
