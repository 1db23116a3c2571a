package e2e

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAGuestCannotSendCONNECT(t *testing.T) {
	s, far := serveGreedy(t)
	s.wants(far.send("n=1&method=CONNECT&writes=1&size=100", "/"), 200, " refused=1 ")
	s.wants(far.send("n=1&method=CONNECT", "/"), 200, " refused=1 ")
	s.says("a guest cannot send CONNECT")
	equal(t, "requests that arrived", far.arrived.Load(), 0)
	s.wants(far.send("n=1&method=PURGE&writes=1&size=100", "/"), 200, "answers=1 ")
}

func TestNoConnectionPassesBetweenModules(t *testing.T) {
	t.Parallel()
	plain, secure, p := newUpstream(t, false), newUpstream(t, true), withSharedCache(t)
	p.env = append(p.env, "SSL_CERT_FILE="+p.write("ca.pem", secure.certificate()))
	modules := []string{p.copy("a.wasm", probe), p.copy("b.wasm", probe), p.copy("c.wasm", probe), "--allow-host=127.0.0.1:*"}
	proxy := newUpstream(t, false) // It answers a request for any host itself.
	for up, c := range map[*upstream]struct {
		s     *server
		query string
	}{
		plain:  {p.serve(modules...), "host=" + plain.host},
		secure: {p.serve(modules...), "tls=1&host=" + secure.host},
		proxy:  {p.serve(append(modules, "--outbound-proxy=http://"+proxy.host, "--allow-host=api.test")...), "host=api.test"},
	} {
		for i, module := range []string{"/a", "/b", "/c"} {
			c.s.wants(module+"/fetch?path=/&"+c.query, 200, "status 200")
			equal(t, "connections", up.connections.Load(), int32(i+1))
		}
		c.s.until("a module uses its own connection again", func() bool {
			before := up.connections.Load()
			return c.s.get("/a/fetch?path=/&"+c.query).is(200, "status 200") && up.connections.Load() == before
		})
	}
}

// The proxy is where a request would show that had got past the rules. It connects to nothing.
func TestAnAddressCannotPassForASubdomain(t *testing.T) {
	t.Parallel()
	proxy := newWire(t, "")
	s := withSharedCache(t).serve(greedy, "--allow-host=*.example.test", "--outbound-proxy=http://"+proxy.Addr().String())
	s.wants("/send?n=1&host=[::ffff:127.0.0.1%25.example.test]&path=/", 200, " refused=1 ")
	s.wants("/send?n=1&host=127.0.0.1%25.example.test&path=/", 200, " refused=1 ")
	equal(t, "what reached the proxy", proxy.heads.String(), "")
}

func TestASocketsFirstLookSeesWhatIsWaiting(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(greedy, "--allow-host=tcp://127.0.0.1:*")
	for _, c := range []struct {
		act         func(*net.TCPConn)
		read, ready string
	}{
		{func(*net.TCPConn) {}, "read=0", "ready=0"},
		{func(conn *net.TCPConn) { _, _ = conn.Write([]byte("abc")) }, "read=3", "ready=1"},
		{func(conn *net.TCPConn) { _ = conn.CloseWrite() }, "closed", "ready=1"},
	} {
		for query, want := range map[string]string{"": c.read, "&poll=1": c.ready} {
			accepted, done := make(chan *net.TCPConn, 1), make(chan struct{})
			peer := newTCPPeer(t, func(conn *net.TCPConn) { accepted <- conn; <-done })
			release := s.hold("/socket?port=" + peer.port + query)
			conn := <-accepted
			c.act(conn)
			s.until("the guest's kernel has it", func() bool { return unacknowledged(conn) == 0 })
			equal(t, "the first look", release().body, want)
			close(done)
		}
	}
}

// unacknowledged counts the bytes that the other end has yet to confirm. The end of the stream counts as one.
func unacknowledged(conn *net.TCPConn) (bytes int) {
	must(get(conn.SyscallConn()).Control(func(fd uintptr) { bytes = get(unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)) }))
	return bytes
}
