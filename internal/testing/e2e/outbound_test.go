package e2e

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// Every request here goes to a loopback server of the test's own.
type upstream struct {
	*httptest.Server
	host        string
	connections atomic.Int32
}

func newUpstream(t *testing.T, withTLS bool) *upstream {
	var arrived atomic.Int32
	together := make(chan struct{})
	u := &upstream{Server: httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/redirect":
			http.Redirect(w, r, "/", http.StatusFound)
		case "/echo":
			_, _ = w.Write(get(io.ReadAll(r.Body)))
		case "/together": // answers only once five are waiting
			if arrived.Add(1) == 5 {
				close(together)
			}
			select {
			case <-together:
			case <-r.Context().Done():
			}
		case "/stall", "/cut":
			fmt.Fprint(w, "begun\n")
			w.(http.Flusher).Flush()
			if r.URL.Path == "/cut" {
				panic(http.ErrAbortHandler)
			}
			fallthrough
		case "/silent":
			<-r.Context().Done()
		case "/large":
			_, _ = w.Write(make([]byte, 100_000))
		default:
			fmt.Fprint(w, r.Method, " ", r.RequestURI, " ", r.Header)
		}
	}))}
	u.Config.ErrorLog = log.New(io.Discard, "", 0)
	u.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			u.connections.Add(1)
		}
	}
	if u.host = u.Listener.Addr().String(); withTLS {
		u.StartTLS()
	} else {
		u.Start()
	}
	t.Cleanup(u.Close)
	return u
}

func (u *upstream) certificate() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: u.Certificate().Raw})
}

func TestOutgoingRequests(t *testing.T) {
	t.Parallel()
	up, other := newUpstream(t, false), newUpstream(t, false)
	s := newProject(t).serve(probe, "--allow-host", "http://"+up.host)
	fetch := "/fetch?host=" + up.host + "&path="
	equal(t, "nothing is added", s.get(fetch+"/a%2Fb//c?d").body, "status 200\nGET /a%2Fb//c?d map[X-From:[probe]]")
	s.wants(fetch+"/redirect", 200, "status 302")
	equal(t, "several at once", s.get(fetch+"/together&n=5").body, strings.Repeat("status 200\n", 5))
	body := randomBytes(5 << 20)
	equal(t, "a large body both ways", s.post(fetch+"/echo&post=1", body).body == "status 200\n"+string(body), true)

	s.wants(fetch+"/silent&first=50", 200, "error connection-read-timeout")
	s.wants(fetch+"/stall&between=300", 200, "begun\nerror connection-read-timeout")
	s.wants(fetch+"/cut", 200, "begun\nerror HTTP-response-incomplete")
	equal(t, "more than may be under way", strings.Count(s.get(fetch+"/&n=200").body, "status 200\n"), 200)
	s.wants(fetch+"/&scheme=ws", 200, "error HTTP-protocol-error")
	s.wants(fetch+"&pathless=1", 200, "error HTTP-protocol-error")
	s.neverSaid("denied")

	s.wants(fetch+"/&tls=1", 200, "error HTTP-request-denied")
	s.wants("/fetch?host="+other.host, 200, "error HTTP-request-denied")
	s.says("outgoing request denied", other.host)
	equal(t, "connections to the host that is not allowed", other.connections.Load(), 0)
}

func TestOutgoingTLSAndConnectionErrors(t *testing.T) {
	t.Parallel()
	secure, plain := newUpstream(t, true), newUpstream(t, false)
	mute := get(net.Listen("tcp", "127.0.0.1:0")) // never shakes hands
	p := newProject(t)
	s := p.serve(probe, "--allow-host=127.0.0.1:*")
	s.wants("/fetch?tls=1&path=/?token=hunter2&host="+secure.host, 200, "error TLS-certificate-error")
	s.wants("/fetch?tls=1&path=/?token=hunter2&host="+plain.host, 200, "error TLS-protocol-error")
	s.says(`msg="outgoing request failed" module=probe`, "host=https://"+secure.host, "unknown authority", "host=https://"+plain.host, "not look like a TLS")
	s.neverSaid("hunter2")
	s.wants("/fetch?tls=1&connect=50&host="+mute.Addr().String(), 200, "error connection-timeout")
	abandoned := get(mute.Accept())
	// While this is open, no other test is given the port.
	defer abandoned.Close()
	must(abandoned.SetDeadline(time.Now().Add(patience / 4))) // sooner than the dialler's own limit
	if _, err := io.ReadAll(abandoned); err != nil {
		t.Errorf("the abandoned connection was kept: %v", err)
	}
	must(mute.Close())
	s.wants("/fetch?host="+mute.Addr().String(), 200, "error connection-refused")
	s.wants("/fetch?n=2000&host="+mute.Addr().String(), 200, "error connection-refused")
	s.until("the log says what it left out", func() bool {
		s.get("/fetch?host=" + mute.Addr().String())
		return strings.Contains(s.output(), "not-logged=")
	})
	equal(t, "most failures are left out", strings.Count(s.output(), "outgoing request failed") < 1000, true)

	p.env = append(p.env, "SSL_CERT_FILE="+p.write("ca.pem", secure.certificate()))
	p.serve(probe, "--allow-host=https://"+secure.host).wants("/fetch?tls=1&host="+secure.host, 200, "status 200")
}

func TestAWildcardDoesNotReachLoopback(t *testing.T) {
	t.Parallel()
	up := newUpstream(t, false)
	p := newProject(t)
	p.write("runner.toml", fmt.Sprintf("[modules.named]\nallow-host = [%q]", up.host))
	s := p.serve(probe, p.copy("named.wasm", probe), "--allow-host=*:*")
	// The connection that this leaves idle must not serve the other module.
	s.wants("/named/fetch?host="+up.host, 200, "status 200")
	_, port, _ := net.SplitHostPort(up.host)
	for _, host := range []string{"127.0.0.1", "localhost", "[::ffff:127.0.0.1]"} {
		s.wants("/probe/fetch?host="+host+":"+port, 200, "error destination-IP-prohibited")
	}
	equal(t, "connections", up.connections.Load(), 1)
}
