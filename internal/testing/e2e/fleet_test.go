//go:build fleet

package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2"
	"oras.land/oras-go/v2/registry/remote"
)

func (r *registry) repository(name string) *remote.Repository {
	repository := get(remote.NewRepository(r.host + "/" + name))
	repository.PlainHTTP, repository.Client = true, basicAuth{}
	return repository
}

type basicAuth struct{}

func (basicAuth) Do(request *http.Request) (*http.Response, error) {
	request.SetBasicAuth("builder", password)
	return http.DefaultClient.Do(request)
}

func (r *registry) upload(name, mediaType string, content []byte) ocispec.Descriptor {
	return get(oras.PushBytes(r.Context(), r.repository(name), mediaType, content))
}

func (r *registry) tag(name, tag string, manifest ocispec.Manifest) {
	manifest.SchemaVersion, manifest.MediaType = 2, ocispec.MediaTypeImageManifest
	get(oras.TagBytes(r.Context(), r.repository(name), manifest.MediaType, get(json.Marshal(manifest)), tag))
}

// publish stores a module in the CNCF Wasm artifact layout.
func (r *registry) publish(name, tag string, wasm []byte) string {
	layer := r.upload(name, "application/wasm", wasm)
	config := fmt.Appendf(nil, `{"architecture":"wasm","os":"wasip2","layerDigests":[%q]}`, layer.Digest)
	r.tag(name, tag, ocispec.Manifest{Config: r.upload(name, "application/vnd.wasm.config.v0+json", config), Layers: []ocispec.Descriptor{layer}})
	return "oci://" + r.host + "/" + name + ":" + tag
}

func newNode(t *testing.T) *project {
	p := newProject(t)
	p.env = append(p.env, "RUNNER_PLAIN_HTTP=true")
	return p
}

func TestFleetCompilesOnce(t *testing.T) {
	// This test runs alone, because docs/performance.md quotes the times that it logs.
	r, builder, guest := startRegistry(t, true), newNode(t), repository+"/build/guests/js.wasm"
	remoteCache := "oci://" + r.host + "/cache"
	firstResponse := func(p *project, args ...string) *server {
		start := time.Now()
		s := p.listen(append([]string{"serve", guest, "--admin-addr=127.0.0.1:0"}, args...)...)
		s.wants("/", 200, "Hello from JavaScript!")
		elapsed := time.Since(start).Round(time.Millisecond)
		t.Logf("%v to the first response: %s", elapsed, regexp.MustCompile(`compiled|fetched`).FindString(s.says("\n/ ").stdout.String()))
		return s
	}
	firstResponse(builder)
	builder.run(0, "keygen")
	builder.logIn(r, "builder:"+password)
	builder.run(0, "push", remoteCache, guest, "--key=runner.key").says("pushed")
	for range 5 {
		node := newNode(t)
		node.logIn(r, "builder:"+password)
		s := firstResponse(node, "--remote-cache", remoteCache, "--trust", builder.path("runner.pub"))
		contains(t, s.adminGet("/metrics").body, "runner_compiles_total 0\n", "runner_remote_cache_hits_total 1\n")
		equal(t, "entries", len(node.entries()), 2)
		for _, entry := range node.entries() {
			name := strings.TrimPrefix(entry, node.dir)
			equal(t, "the stored entry", node.read(name) == builder.read(name), true)
		}
	}
}

func TestFleetMovesAPartOnce(t *testing.T) {
	t.Parallel()
	r, builder := startRegistry(t, false), newNode(t)
	var mu sync.Mutex
	var requests []string
	remoteCache := r.front(func(_ http.ResponseWriter, request *http.Request) bool {
		mu.Lock()
		defer mu.Unlock()
		requests = append(requests, request.Method+" "+request.URL.RequestURI())
		return false
	}) + "/cache"
	count := func(pattern string) int {
		mu.Lock()
		defer mu.Unlock()
		return len(regexp.MustCompile("(?m)^"+pattern).FindAllString(strings.Join(requests, "\n"), -1))
	}
	node := func(letters ...string) (*project, []string) {
		p := newNode(t)
		for _, letter := range letters {
			p.write("modules/"+letter+".wasm", largeApp(letter, 0))
		}
		return p, []string{"--remote-cache", remoteCache, "--trust", builder.path("runner.pub")}
	}

	builder.run(0, "keygen")
	for _, letter := range []string{"A", "B", "D"} {
		builder.write("modules/"+letter+".wasm", largeApp(letter, 0))
		if letter != "A" {
			builder.run(0, "push", remoteCache, "--key=runner.key")
		}
	}
	tag := filepath.Base(builder.parts()[0])[:32]
	equal(t, "times that the part was tagged", count("PUT /v2/cache/manifests/"+tag), 1)
	equal(t, "tags written", count("PUT /v2/cache/manifests/[0-9a-f]{32}-"), 4)

	p, flags := node("A", "B", "D")
	s := p.serve(append(flags, "--require-cached")...)
	s.wants("/A", 200, "from A")
	s.wants("/D", 200, "from D")
	equal(t, "downloads", count("GET /v2/cache/blobs/"), 4)

	p, flags = node("E")
	equal(t, "an app that was never pushed reuses", p.precompile(flags...)["reusedParts"], 1.0)
	must(os.Remove(p.parts()[0]))
	equal(t, "a lost part is", p.precompile(flags...)["status"], "fetched")

	// A part is trusted by its own signature, not by that of the app that names it.
	builder.run(0, "keygen", "stranger")
	builder.run(0, "push", remoteCache, "modules/B.wasm", "--key=stranger.key")
	p, flags = node("A")
	p.run(1, append([]string{"serve", "--addr=127.0.0.1:0", "--require-cached"}, flags...)...).says("not signed by a trusted key", "needs the part "+tag)
	p.serve(flags...).wants("/A", 200, "from A")
}

func TestFleetCredentialsNeverReachALog(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, true), newNode(t)
	reference := r.publish("app", "1", greeter("A"))
	p.run(1, "add", "app", reference).says("docker login")
	for auth, message := range map[string]string{"builder:wrong-" + password: "401", "no-colon-" + password: "cannot be read"} {
		p.logIn(r, auth)
		failed := p.run(1, "add", "app", reference).says(message)
		failed.neverSaid(password)
		failed.neverSaid(base64.StdEncoding.EncodeToString([]byte(auth)))
	}
	p.logIn(r, "builder:"+password)
	p.run(1, "add", "app", reference, "--plain-http=false").says("--plain-http")
	p.run(0, "add", "app", reference).neverSaid(password)
}

func TestFleetRefusesEveryBadArtifactAndStillServes(t *testing.T) {
	t.Parallel()
	r, builder := startRegistry(t, false), newNode(t)
	builder.run(0, "keygen")
	builder.run(0, "keygen", "stranger")
	push := func(name string, args ...string) (tag string, manifest ocispec.Manifest) {
		reference := builder.run(0, append([]string{"push", "--json", "oci://" + r.host + "/" + name}, args...)...).objects()[0]["reference"].(string)
		tag = reference[strings.LastIndex(reference, ":")+1:]
		_, text, err := oras.FetchBytes(t.Context(), r.repository(name), tag, oras.DefaultFetchBytesOptions)
		must(err)
		must(json.Unmarshal(text, &manifest))
		return tag, manifest
	}
	const key = "--key=runner.key"
	tag, good := push("good", hello, key)
	compress := func(data []byte) []byte { return get(zstd.NewWriter(nil)).EncodeAll(data, nil) }
	// tamper puts a changed copy of what args push under the tag that nodes ask for.
	tamper := func(name string, change func(*ocispec.Manifest), args ...string) {
		_, manifest := push(name, args...)
		change(&manifest)
		r.tag(name, tag, manifest)
	}
	replaceLayer := func(name string, content []byte) {
		tamper(name, func(m *ocispec.Manifest) { m.Layers[0] = r.upload(name, m.Layers[0].MediaType, content) }, hello, key)
	}
	size := 0
	get(fmt.Sscan(good.Annotations["dev.runner.aot.size"], &size))
	push("stranger", hello, "--key=stranger.key")
	tamper("other-module", func(*ocispec.Manifest) {}, echo, key)
	tamper("other-settings", func(*ocispec.Manifest) {}, hello, key, "--cpu=x86-64-v2")
	tamper("relabelled", func(m *ocispec.Manifest) {
		m.Annotations["dev.runner.aot.source"] = good.Annotations["dev.runner.aot.source"]
	}, echo, key)
	tamper("unsigned", func(m *ocispec.Manifest) { delete(m.Annotations, "dev.runner.aot.signature") }, hello, key)
	tamper("resized", func(m *ocispec.Manifest) { m.Annotations["dev.runner.aot.size"] += "000" }, hello, key)
	replaceLayer("altered", compress(bytes.Repeat([]byte{0x90}, size)))
	replaceLayer("bomb", compress(make([]byte, 256<<20)))
	replaceLayer("garbage", []byte("not zstd"))

	mute, closed := get(net.Listen("tcp", "127.0.0.1:0")), "127.0.0.1:"+freePort()
	defer mute.Close()
	for repository, message := range map[string]string{
		r.host + "/good":            "fetched",
		r.host + "/absent":          "not in the remote cache",
		r.host + "/stranger":        "not signed by a trusted key",
		r.host + "/other-module":    "signed for another module",
		r.host + "/other-settings":  "signed for another fingerprint",
		r.host + "/relabelled":      "not signed by a trusted key",
		r.host + "/unsigned":        "not a signed artifact",
		r.host + "/resized":         "not signed by a trusted key",
		r.host + "/altered":         "its digest is not the signed one",
		r.host + "/bomb":            "expands past its stated size",
		r.host + "/garbage":         "altered or cut short",
		mute.Addr().String() + "/x": "timed out after 3s",
		closed + "/x":               "connection refused",
	} {
		s := newNode(t).serve(hello, "--remote-cache=oci://"+repository, "--trust", builder.path("runner.pub"), "--remote-timeout=3s")
		s.wants("/", 200, "Hello from C!")
		if s.says(message); message != "fetched" {
			s.says("compiled").neverSaid("fetched")
		}
	}
}

func TestFleetLockFileOutlivesTagsAndTheRegistry(t *testing.T) {
	t.Parallel()
	r, author := startRegistry(t, false), newNode(t)
	author.run(0, "add", "app", r.publish("app", "latest", greeter("A")))
	author.run(0, "add", "other", r.publish("other", "1", greeter("O")))
	r.publish("app", "latest", greeter("B"))
	r.tag("app", "image", ocispec.Manifest{Config: r.upload("app", ocispec.MediaTypeImageConfig, []byte("{}"))})
	author.run(1, "add", "image", "oci://"+r.host+"/app:image").says("not a Wasm artifact")

	fetched, fresh := newNode(t), newNode(t)
	for _, node := range []*project{fetched, fresh} {
		node.write("runner.lock", author.read("runner.lock"))
	}
	fetched.run(0, "fetch")
	equal(t, "sources", len(get(filepath.Glob(fetched.cache+"/v1/sources/*"))), 2)
	fresh.serve().wants("/app/", 200, "from A")

	r.signal(syscall.SIGKILL)
	r.wait(-1)
	s := fetched.serve("--locked")
	s.wants("/app/", 200, "from A")
	s.wants("/other/", 200, "from O")
}

// The manifest's own arguments, with its mounts and its registry replaced by ours.
func TestFleetKubernetesArgumentsWork(t *testing.T) {
	t.Parallel()
	r, node := startRegistry(t, false), newNode(t)
	node.run(0, "keygen")
	node.run(0, "add", "app", r.publish("app", "1", greeter("K")))
	node.run(0, "push", "oci://"+r.host+"/team/cache", "--key=runner.key")
	must(os.Mkdir(node.path("volume"), 0o777))
	must(os.Chmod(node.path("volume"), 0o777))
	local := strings.NewReplacer("registry.example.com", r.host, "/var/cache/runner", node.path("volume"), "=:8080", "=127.0.0.1:0", "=:9090", "=127.0.0.1:0", ":9091", ":0")
	node.write("runner.toml", "[modules.app]\nroute = '/routed'")
	var args []string
	for _, match := range regexp.MustCompile(`(?m)^ +- (--.*)$`).FindAllSubmatch(get(os.ReadFile(repository+"/examples/kubernetes/remote-cache/deployment.yaml")), -1) {
		args = append(args, local.Replace(string(match[1])))
	}
	s := node.serve(args...)
	s.wants("/routed/", 200, "from K")
	s.says("fetched").neverSaid("WARN")
}

func TestFleetASpinAppIsPushedAndFetched(t *testing.T) {
	t.Parallel()
	remoteCache, builder, node := "oci://"+startRegistry(t, false).host+"/cache", newNode(t), newNode(t)
	manifest := builder.path(builder.manifest(triggered("a", "/a", hello)))
	builder.run(0, "keygen")
	builder.run(0, "push", remoteCache, manifest, "--key=runner.key").says("pushed")
	node.serve(manifest, "--require-cached", "--remote-cache", remoteCache, "--trust", builder.path("runner.pub")).wants("/a", 200, "Hello")
}
