package e2e

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"net/http"
	"strings"
	"testing"
)

func (s *server) speaksHTTP2(scheme string) {
	s.Helper()
	equal(s, "protocol", s.wants("/", 200, "scheme "+scheme+"\n").protocol, "HTTP/2.0")
	s.echoes("/echo", 3<<20)
	equal(s, "trailer", s.get("/trailers").trailer.Get("X-Checksum"), "abc")
	equal(s, "an unread body", s.post("/hello", randomBytes(3<<20)).body, "hello")
	equal(s, "a broken body fails", s.get("/unfinished?how=trap&ms=100").is(200, ""), false)
}

func TestHTTP2WithoutTLS(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	s.client = newHTTP2Client()
	s.speaksHTTP2("http")
}

func TestTLS(t *testing.T) {
	t.Parallel()
	p, borrowed := newProject(t), newUpstream(t, true)
	key := get(x509.MarshalPKCS8PrivateKey(borrowed.TLS.Certificates[0].PrivateKey))
	p.write("cert.pem", borrowed.certificate())
	p.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	p.run(1, "serve", probe, "--tls-cert=key.pem", "--tls-key=cert.pem").says("key.pem and cert.pem")

	s := p.listen("serve", probe, "--tls-cert=cert.pem", "--tls-key=key.pem")
	s.client.Transport = &http.Transport{TLSClientConfig: borrowed.Client().Transport.(*http.Transport).TLSClientConfig, ForceAttemptHTTP2: true}
	s.speaksHTTP2("https")
}

func TestHeaderAndIdleTimeouts(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	slow := p.serve(probe, "--header-timeout=200ms", "--idle-timeout=1h").dial("GET / HTTP/1.1\r\n")
	idle := p.serve(probe, "--header-timeout=1h", "--idle-timeout=200ms").dial(head("GET", "/hello"))
	for _, c := range []connection{slow, idle} {
		if _, err := io.ReadAll(c); err != nil {
			t.Errorf("the connection was not closed: %v", err)
		}
	}
	equal(t, "huge headers", p.serve(probe).dial(head("GET", "/", "X: "+strings.Repeat("x", 200<<10))).answer().status, 431)
}

func TestAccessLogAsJSON(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--access-log", "--log-format=json")
	equal(t, "the client's id", s.dial(head("GET", "/hello", "X-Request-Id: trace-7")).answer().header.Get("X-Request-Id"), "trace-7")
	id := s.dial(head("GET", "/trap?token=secret", `X-Request-Id: "forged`)).answer().header.Get("X-Request-Id")
	s.says(`"status":500`).neverSaid("secret")
	records := map[any]map[string]any{}
	for line := range strings.Lines(s.stderr.String()) {
		var record map[string]any
		if must(json.Unmarshal([]byte(line), &record)); record["request"] == id {
			records[record["msg"]] = record
		}
	}
	equal(t, "path", records["request"]["path"], "/trap")
	equal(t, "module", records["request failed"]["module"], "probe")
	contains(t, records["request failed"]["backtrace"].(string), "wasm function")
}

func TestAdminServer(t *testing.T) {
	// This test runs alone. It reads the metrics right after a response.
	p := newProject(t)
	p.precompile(hello)
	p.write(strings.TrimPrefix(p.precompile(probe)["artifact"].(string), p.dir), "damaged")
	s := p.serve(hello, probe, p.write("broken.wasm", "junk"), "--admin-addr=127.0.0.1:0")
	s.get("/hello/")
	s.get("/probe/trap")
	s.until("the trap is counted", func() bool { return s.adminGet("/metrics").is(200, `runner_traps_total{module="probe"} 1`) })
	metrics := s.adminGet("/metrics").body
	contains(t, metrics, `runner_requests_total{code="200",module="hello"} 1`, `runner_request_duration_seconds_count{module="probe"} 1`,
		"runner_cache_hits_total 1\n", "runner_cache_misses_total 2\n", "runner_cache_damaged_total 1\n", "runner_compiles_total 1\n")
	equal(t, "no compile time", strings.Contains(metrics, "runner_compile_seconds_total 0\n"), false)
	contains(t, s.adminGet("/modules").body, `"route":"/hello/"`, `"status":"cached"`, `"status":"failed"`, "not WebAssembly")
	contains(t, s.adminGet("/debug/pprof/goroutine?debug=1").body, "goroutine profile")
	s.wants("/metrics", 404, "")
}
