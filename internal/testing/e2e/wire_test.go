package e2e

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

var oddTargets = []string{
	"/users/idp|42/a%2Fb", "/sale/100%", "/%zz?%", "//a|b//c", "/a/../b/./%2e%2e", "/%41%2f", "/a;b=c,d", "/[x]{y}^", "/?", "/a?b?c|d+e", "/café?ü",
}

// A wire is an upstream, and a proxy, that answers with the bytes it was sent.
// Go's server would refuse some of them.
type wire struct {
	net.Listener
	// tunnelTo is where CONNECT leads, whatever it asks for.
	tunnelTo string
	heads    buffer
	requests atomic.Int32
}

func newWire(t *testing.T, tunnelTo string) *wire {
	w := &wire{Listener: get(net.Listen("tcp", "127.0.0.1:0")), tunnelTo: tunnelTo}
	t.Cleanup(func() { _ = w.Close() })
	go func() {
		for conn, err := w.Accept(); err == nil; conn, err = w.Accept() {
			go func() {
				defer conn.Close()
				for reader := bufio.NewReader(conn); w.answer(conn, reader); {
				}
			}()
		}
	}()
	return w
}

func (w *wire) answer(conn net.Conn, reader *bufio.Reader) (again bool) {
	line, _ := reader.ReadString('\n')
	method, _, _ := strings.Cut(line, " ")
	request, err := http.ReadRequest(bufio.NewReader(io.MultiReader(strings.NewReader(method+" / HTTP/1.1\r\n"), reader)))
	if err != nil {
		return false
	}
	lines := []string{"host: " + request.Host + "\n"}
	for name, values := range request.Header {
		lines = append(lines, fmt.Sprintf("%s: %q\n", strings.ToLower(name), values))
	}
	slices.Sort(lines)
	seen := line + strings.Join(lines, "")
	fmt.Fprint(&w.heads, seen)
	if method == http.MethodConnect {
		w.tunnel(conn)
		return false
	}
	body, _ := io.ReadAll(request.Body)
	w.requests.Add(1)
	if strings.Contains(line, "/swallow") {
		return false
	}
	seen += fmt.Sprintf("%d bytes %x", len(body), sha256.Sum256(body))
	if method == http.MethodHead {
		seen = ""
	}
	fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(seen), seen)
	return !strings.Contains(line, "/last")
}

func (w *wire) tunnel(conn net.Conn) {
	far := get(net.Dial("tcp", w.tunnelTo))
	fmt.Fprint(conn, "HTTP/1.1 200 OK\r\n\r\n")
	go func() {
		_, _ = io.Copy(far, conn)
		_ = far.Close()
	}()
	_, _ = io.Copy(conn, far)
}

func TestATargetGoesOutByteForByte(t *testing.T) {
	t.Parallel()
	host := newWire(t, "").Addr().String()
	s := newProject(t).serve(probe, "--allow-host="+host)
	for _, target := range oddTargets {
		contains(t, s.dial(head("GET", "/fetch?host="+host+"&path="+target)).answer().body, "status 200\nGET "+target+" HTTP/1.1\r\n")
	}
}

func TestAPostIsNeverSentTwice(t *testing.T) {
	t.Parallel()
	up := newWire(t, "")
	s := newProject(t).serve(probe, "--allow-host="+up.Addr().String())
	fetch := "/fetch?post=1&host=" + up.Addr().String() + "&path="
	contains(t, s.post(fetch+"/", []byte("abc")).body, "3 bytes")
	contains(t, s.post(fetch+"/swallow", []byte("abc")).body, "error connection-terminated")
	equal(t, "requests that arrived", up.requests.Load(), 2)
}

func TestOutboundProxy(t *testing.T) {
	t.Parallel()
	secure := newUpstream(t, true)
	proxy, p := newWire(t, secure.host), newProject(t)
	p.env = append(p.env, "SSL_CERT_FILE="+p.write("ca.pem", secure.certificate()))
	p.write("runner.toml", "[modules.open]\nallow-host = ['*:*']")
	s := p.serve(probe, p.copy("open.wasm", probe), "--outbound-proxy=http://me:hunter2@"+proxy.Addr().String(),
		"--allow-host=http://api.test", "--allow-host=https://"+secure.host)
	const credentials = `proxy-authorization: ["Basic bWU6aHVudGVyMg=="]`
	contains(t, s.get("/probe/fetch?host=api.test&path=//a|b%2F").body, "GET http://api.test//a|b%2F HTTP/1.1", "host: api.test", credentials)
	equal(t, "inside the tunnel", s.get("/probe/fetch?tls=1&path=/x&host="+secure.host).body, "status 200\nGET /x map[X-From:[probe]]")
	contains(t, proxy.heads.String(), "CONNECT "+secure.host+" HTTP/1.1\r\nhost: "+secure.host+"\n"+credentials)

	before := proxy.heads.String()
	s.wants("/probe/fetch?host=other.test", 200, "error HTTP-request-denied")
	for _, host := range []string{secure.host, "localhost", "0x7f.1", "db.localhost"} {
		s.wants("/open/fetch?host="+host, 200, "error destination-IP-prohibited")
	}
	equal(t, "what reached the proxy", proxy.heads.String(), before)
	must(proxy.Close())
	s.post("/probe/fetch?host=api.test&path=/last", nil)
	s.becomes("/probe/fetch?host=api.test", 200, "error connection-refused")
	s.says("reaching the proxy").neverSaid("hunter2")
}
