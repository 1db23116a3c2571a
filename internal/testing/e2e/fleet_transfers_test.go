//go:build fleet

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2"
)

func (p *project) trust(certificate []byte) {
	p.env = append(p.env, "SSL_CERT_FILE="+p.write("ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
}

func TestFleetRoutesComeUpAfterAnOutage(t *testing.T) {
	t.Parallel()
	r, author := startRegistry(t, false), newNode(t)
	var down atomic.Bool
	host := r.front(func(http.ResponseWriter, *http.Request) bool {
		if down.Load() {
			panic(http.ErrAbortHandler)
		}
		return false
	})
	r.publish("app", "1", greeter("A"))
	author.run(0, "add", "app", host+"/app:1")
	author.run(0, "keygen")
	author.run(0, "push", host+"/cache", hello, "--key=runner.key")

	down.Store(true)
	pinned := newNode(t).listen("serve", "--locked", "--lock-file", author.path("runner.lock"))
	cached := newNode(t).listen("serve", hello, "--require-cached", "--remote-cache", host+"/cache", "--trust", author.path("runner.pub"))
	time.Sleep(4 * time.Second)
	for _, s := range []*server{pinned, cached} {
		s.says("it will be tried again")
		s.wants(readyz, 503, "")
	}
	down.Store(false)
	for s, path := range map[*server]string{pinned: "/app", cached: "/"} {
		s.becomes(readyz, 200, "ready")
		s.wants(path, 200, "from")
	}
}

func TestFleetTransfersHonourRetryAfter(t *testing.T) {
	t.Parallel()
	r := startRegistry(t, false)
	r.publish("app", "1", greeter("A"))
	for status, header := range map[int]func(until time.Time) string{
		http.StatusTooManyRequests:    func(time.Time) string { return "4" },
		http.StatusServiceUnavailable: func(until time.Time) string { return until.Add(time.Second).UTC().Format(http.TimeFormat) },
	} {
		var until atomic.Pointer[time.Time]
		host := r.front(func(w http.ResponseWriter, _ *http.Request) bool {
			if until.CompareAndSwap(nil, new(time.Now().Add(4*time.Second))) {
				w.Header().Set("Retry-After", header(*until.Load()))
				w.WriteHeader(status)
				return true
			}
			equal(t, "a request came too soon", time.Now().Before(*until.Load()), false)
			return false
		})
		newNode(t).run(0, "add", "app", host+"/app:1")
	}
}

// A muteListener accepts its first connection and never reads it.
type muteListener struct {
	net.Listener
	held net.Conn
}

func (l *muteListener) Accept() (conn net.Conn, err error) {
	if l.held == nil {
		if l.held, err = l.Listener.Accept(); err != nil {
			return nil, err
		}
	}
	return l.Listener.Accept()
}

func TestFleetTransfersOutlastStalls(t *testing.T) {
	t.Parallel()
	r, wasm := startRegistry(t, false), greeter("A")
	r.publish("app", "1", wasm)
	for _, sent := range []int{0, 100} {
		var stalled atomic.Bool
		host := r.front(func(w http.ResponseWriter, request *http.Request) bool {
			if !strings.Contains(request.URL.Path, "/blobs/") || stalled.Swap(true) {
				return false
			}
			if sent > 0 {
				w.Header().Set("Content-Length", strconv.Itoa(len(wasm)))
				_, _ = w.Write(wasm[:sent])
				w.(http.Flusher).Flush()
			}
			<-request.Context().Done()
			return true
		})
		newNode(t).run(0, "add", "app", host+"/app:1", "--fetch-timeout=6s")
		equal(t, "it stalled", stalled.Load(), true)
	}

	f, p := r.newFront(nil), newProject(t)
	f.Listener = &muteListener{Listener: f.Listener}
	f.StartTLS()
	p.trust(f.Certificate().Raw)
	p.run(0, "add", "app", "oci://"+f.host+"/app:1") // after Go's own handshake timeout
}

func TestFleetPlainHTTPStillUsesTLS(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, false), newNode(t)
	secure := r.newFront(nil)
	secure.StartTLS()
	plain := r.publish("app", "1", greeter("A"))
	p.run(1, "add", "secure", "oci://"+secure.host+"/app:1").says("certificate")
	p.trust(secure.Certificate().Raw)
	p.run(0, "add", "secure", "oci://"+secure.host+"/app:1")
	p.run(0, "add", "plain", plain)
}

func TestFleetPullsAnonymouslyWhateverIsWrongWithCredentials(t *testing.T) {
	t.Parallel()
	open, closed := startRegistry(t, false), startRegistry(t, true)
	open.publish("app", "1", greeter("A"))
	private := closed.publish("app", "1", greeter("A"))
	// Like hosted registries, this one has everybody get a token first.
	public := open.front(func(w http.ResponseWriter, request *http.Request) bool {
		switch {
		case request.URL.Path == "/token":
			fmt.Fprint(w, `{"token":"anyone"}`)
		case request.Header.Get("Authorization") != "Bearer anyone":
			w.Header().Set("WWW-Authenticate", `Bearer realm="http://`+request.Host+`/token",service="test"`)
			w.WriteHeader(http.StatusUnauthorized)
		default:
			return false
		}
		return true
	}) + "/app:1"

	homeless := newNode(t)
	homeless.env = homeless.env[1:]
	homeless.run(0, "add", "app", public).neverSaid("WARN")

	withHelper := func(script string) *project {
		p := newNode(t)
		p.write(".docker/config.json", `{"credsStore":"test"}`)
		if script != "" {
			must(os.Chmod(p.write("bin/docker-credential-test", "#!/bin/sh\n"+script), 0o755))
		}
		p.env = append(p.env, "PATH="+p.path("bin")+":"+os.Getenv("PATH"), "RUNNER_FETCH_TIMEOUT=4s")
		return p
	}
	for script, message := range map[string]string{
		"":                                "failed: exec",
		"echo " + password + "; exit 3":   "failed: exit status 3",
		"echo " + password + " >&2; echo": "failed: its answer is not JSON",
		"sleep 600; echo":                 "gave no answer in 2s",
	} {
		p := withHelper(script)
		p.run(0, "add", "app", public).says("docker-credential-test " + message).neverSaid(password)
		p.run(1, "add", "app", private).says("wants credentials, and the credential helper docker-credential-test " + message)
	}
	withHelper(`echo '{"Username":"builder","Secret":"`+password+`"}'`).run(0, "add", "app", private)
	withHelper("echo credentials not found in native keychain; exit 1").run(0, "add", "app", public).neverSaid("WARN")
}

func TestFleetARepeatedPushWritesNothing(t *testing.T) {
	t.Parallel()
	r, first, second := startRegistry(t, false), newNode(t), newNode(t)
	var immutable atomic.Bool
	host := r.front(func(w http.ResponseWriter, request *http.Request) bool {
		refused := immutable.Load() && request.Method != http.MethodGet && request.Method != http.MethodHead
		if refused {
			t.Errorf("%s %s", request.Method, request.URL)
			w.WriteHeader(http.StatusForbidden)
		}
		return refused
	})
	first.run(0, "keygen")
	push := []string{"push", host + "/cache", first.write("app.wasm", largeApp("A", 0)), "--key", first.path("runner.key")}
	first.run(0, push...)
	immutable.Store(true)
	first.run(0, push...)
	second.run(0, push...).says("pushed")
}

func TestFleetAddFindsTheWasmOrSaysHowToPublish(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, false), newNode(t)
	r.publish("app", "component", greeter("A"))
	r.publish("app", "core", get(os.ReadFile(tool)))
	config := r.upload("app", ocispec.MediaTypeImageConfig, []byte("{}"))
	r.tag("app", "image", ocispec.Manifest{Config: config, Layers: []ocispec.Descriptor{r.upload("app", ocispec.MediaTypeImageLayerGzip, []byte("tar"))}})
	index := func(tag string, members ...string) string {
		list := ocispec.Index{MediaType: ocispec.MediaTypeImageIndex}
		list.SchemaVersion = 2
		for _, member := range members {
			listed := get(r.repository("app").Resolve(t.Context(), member))
			listed.Platform = map[string]*ocispec.Platform{
				"image": {OS: "linux", Architecture: "amd64"}, "core": {OS: "wasip1", Architecture: "wasm"}, "component": {OS: "wasip2", Architecture: "wasm"},
			}[member]
			list.Manifests = append(list.Manifests, listed)
		}
		get(oras.TagBytes(t.Context(), r.repository("app"), list.MediaType, get(json.Marshal(list)), tag))
		return r.host + "/app:" + tag
	}
	p.run(0, "add", "all", index("all", "image", "core", "component"))
	p.run(0, "add", "nested", index("nested", "image", "all"))
	p.run(1, "add", "none", index("none", "image")).says(ocispec.MediaTypeImageLayerGzip, "oras push "+r.host+"/app:none app.wasm:application/wasm")
	s := p.serve()
	s.wants("/all", 200, "from A")
	s.wants("/nested", 200, "from A")
}

// A proxy on loopback takes every connection to our own registry, which poses as Docker Hub.
func TestFleetAddTakesShortNames(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, false), newProject(t)
	r.publish("library/app", "latest", greeter("L"))
	r.publish("team/app", "1", greeter("T"))
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"*.docker.io"}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	certificate := get(x509.CreateCertificate(rand.Reader, template, template, public, private))
	hub := r.newFront(nil)
	hub.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}}
	hub.StartTLS()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		client, _, _ := w.(http.Hijacker).Hijack()
		defer client.Close()
		fmt.Fprint(client, "HTTP/1.1 200 OK\r\n\r\n")
		server := get(net.Dial("tcp", hub.host))
		defer server.Close()
		go func() { _, _ = io.Copy(client, server) }()
		_, _ = io.Copy(server, client)
	}))
	defer proxy.Close()
	p.trust(certificate)
	p.env = append(p.env, "HTTPS_PROXY="+proxy.URL)
	p.run(0, "add", "official", "app").says("/library/app")
	p.run(0, "add", "ours", "team/app:1")
	s := p.serve("--offline")
	s.wants("/official", 200, "from L")
	s.wants("/ours", 200, "from T")
}
