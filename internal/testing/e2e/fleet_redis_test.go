//go:build fleet

package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"strings"
	"syscall"
	"testing"
)

// A redis is Debian's redis-server on loopback.
type redis struct {
	*process
	project *project
	address string
	args    []string
}

func startRedis(t *testing.T, configure func(p *project, port string) []string) *redis {
	p, port := newProject(t), freePort()
	r := &redis{project: p, address: "127.0.0.1:" + port}
	r.project.launcher = []string{"redis-server", "--bind", "127.0.0.1", "--save", "", "--appendonly", "yes", "--requirepass", password}
	r.args = []string{"--port", port}
	if configure != nil {
		r.args = configure(r.project, port)
	}
	r.start()
	return r
}

func (r *redis) start() { r.process = r.project.start("", r.args...).says("Ready to accept") }

func (r *redis) url() string { return "redis://:" + password + "@" + r.address }

func TestFleetRedisStore(t *testing.T) {
	t.Parallel()
	storeSuite(t, "="+startRedis(t, nil).url())
}

func TestFleetTwoRunnersCountTogether(t *testing.T) {
	t.Parallel()
	grant := "--keyvalue=default=" + startRedis(t, nil).url()
	nodes := []*server{newProject(t).serve(counter, storeGuest, grant), newProject(t).serve(counter, storeGuest, grant)}
	concurrently(64, 10_000, func(i int) { nodes[i%2].wants("/counter/", 200, "") })
	equal(t, "the count", newProject(t).run(0, "kv", "get", "/", grant).output(), "10000")
	concurrently(16, 400, func(i int) {
		equal(t, "append", nodes[i%2].post("/store/draft2/append?key=log", []byte("x")).status, 200)
	})
	nodes[0].asks("/store/draft2/get?key=log", "", 200, strings.Repeat("x", 400))
}

func TestFleetRedisOutagesAreLoggedOnceAndHeal(t *testing.T) {
	t.Parallel()
	r, p := startRedis(t, nil), newProject(t)
	p.env = append(p.env, "RUNNER_REDIS_PASSWORD_DEFAULT="+password)
	s := p.serve(storeGuest, "--keyvalue=default=redis://"+r.address)
	s.asks("/draft2/set?key=a", "kept", 200, "ok")
	for outages, outage := range []struct{ begin, end func() }{
		{func() { r.signal(syscall.SIGSTOP) }, func() { r.signal(syscall.SIGCONT) }},
		{func() { r.signal(syscall.SIGTERM); r.wait(0) }, r.start},
	} {
		outage.begin()
		concurrently(4, 4, func(i int) { s.asks(keyValueAPIs[i]+"/get?key=a", "", 409, `Other("the store is unavailable")`) })
		s.asks("/spin3/keys", "", 409, "unavailable")
		outage.end()
		s.becomes("/draft2/get?key=a", 200, "kept")
		s.until("it says so", func() bool { return strings.Count(s.log(), "works again") == outages+1 })
		equal(t, "lines in the log", strings.Count(s.log(), "\n"), 2*(outages+1))
	}
	s.neverSaid(password)

	wrong := newProject(t).listen("serve", storeGuest, "--keyvalue=default=redis://:wrong-"+password+"@"+r.address)
	wrong.asks("/draft2/get", "", 409, "unavailable")
	wrong.says("WRONGPASS").neverSaid(password)
	wrong.wants(readyz, 503, "")
}

func TestFleetAWaitOnRedisCanBeCancelled(t *testing.T) {
	t.Parallel()
	r := startRedis(t, nil)
	s := newProject(t).serve(storeGuest, "--keyvalue=default="+r.url()+"?read_timeout=1h", "--timeout=500ms", "--max-concurrent=1", "--queue-timeout=2m")
	s.becomes("/draft2/get", 200, "none")
	r.signal(syscall.SIGSTOP)
	for _, api := range keyValueAPIs {
		s.wants(api+"/get", 504, "")
		s.becomes("/other/config", 200, "none") // Its slot is free again.
	}
	s.becomes("/spin3/give-up?n=20", 200, "gave up")
}

func TestFleetRedisOverTLS(t *testing.T) {
	t.Parallel()
	borrowed := newUpstream(t, true)
	r := startRedis(t, func(p *project, port string) []string {
		key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: get(x509.MarshalPKCS8PrivateKey(borrowed.TLS.Certificates[0].PrivateKey))})
		return []string{"--port", "0", "--tls-port", port, "--tls-auth-clients", "no",
			"--tls-cert-file", p.write("cert.pem", borrowed.certificate()), "--tls-key-file", p.write("key.pem", key)}
	})
	p, grant := newProject(t), "--keyvalue=default="+strings.Replace(r.url(), "redis", "rediss", 1)
	p.run(1, "kv", "ls", grant).says("certificate")
	p.trust(borrowed.Certificate().Raw)
	p.serve(counter, grant).wants("/", 200, "1")
}

func TestFleetAFlagPointsASpinAppsStoreAtRedis(t *testing.T) {
	t.Parallel()
	p, place := withSharedCache(t), "--keyvalue=default="+startRedis(t, nil).url()
	s := p.serve(p.manifest(triggered("store", "/...", storeGuest, "key_value_stores = ['default']")), place)
	s.asks("/spin3/set?key=k", "shared", 200, "ok")
	equal(t, "the value in Redis", newProject(t).run(0, "kv", "get", "k", place).output(), "shared")
	s.neverSaid(password)
}
