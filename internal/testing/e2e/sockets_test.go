package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"
)

var socketAPIs = []string{"/tcp2", "/tcp3"}

// A tcpPeer listens on loopback, and counts its connections.
type tcpPeer struct {
	port           string
	accepted, open atomic.Int64
}

func newTCPPeer(t *testing.T, serve func(*net.TCPConn)) *tcpPeer {
	listener := get(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = listener.Close() })
	peer := &tcpPeer{port: fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)}
	go func() {
		for {
			conn, err := listener.AcceptTCP()
			if err != nil {
				return
			}
			peer.open.Add(1)
			peer.accepted.Add(1)
			go func() {
				defer peer.open.Add(-1)
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return peer
}

func sendBack(conn *net.TCPConn) {
	all, _ := io.ReadAll(conn)
	_, _ = conn.Write(all)
}

func (peer *tcpPeer) at(api, call, host string) string {
	return fmt.Sprintf("%s/%s?store=%s&key=%s", api, call, host, peer.port)
}

func (peer *tcpPeer) closesAfter(s *server, connections int64) {
	s.Helper()
	s.until("every socket has closed", func() bool { return peer.accepted.Load() >= connections && peer.open.Load() == 0 })
}

func TestGuestsTalkOverTCP(t *testing.T) {
	t.Parallel()
	peer := newTCPPeer(t, sendBack)
	resetting := newTCPPeer(t, func(conn *net.TCPConn) { _, _ = conn.Read(make([]byte, 1)); _ = conn.SetLinger(0) })
	proxy, p := newTCPPeer(t, sendBack), withSharedCache(t)
	closed := &tcpPeer{port: freePort()}
	s := p.serve(storeGuest, "--outbound-proxy=http://127.0.0.1:"+proxy.port,
		"--allow-host=tcp://localhost:"+peer.port, "--allow-host=tcp://127.0.0.1:"+resetting.port, "--allow-host=tcp://127.0.0.1:"+closed.port)
	large := randomBytes(12 << 20)
	for _, api := range socketAPIs {
		s.asks(closed.at(api, "talk", "127.0.0.1"), "", 409, "ConnectionRefused")
		s.asks(peer.at(api, "talk", "localhost"), "hello", 200, "hello")
		s.asks(peer.at(api, "talk", "127.0.0.1"), "", 200, "")
		equal(t, "a large message comes back", bytes.Equal([]byte(s.post(peer.at(api, "talk", "localhost"), large).body), large), true)
		equal(t, "a reset passes as the end", s.post(resetting.at(api, "talk", "127.0.0.1")+"&n=1", []byte("x")).status, 409)
	}
	peer.closesAfter(s, 6)
	equal(t, "connections to the proxy", proxy.accepted.Load(), 0)
	s.says("outgoing connection failed", "code=connection-refused")
}

// The peer has ended its side before it refuses the rest, which is when the kernel says EPIPE.
func TestAWriteToAPeerThatHasClosedIsABrokenConnection(t *testing.T) {
	t.Parallel()
	peer := newTCPPeer(t, func(conn *net.TCPConn) {
		must(conn.CloseWrite())
		_, _ = io.CopyN(io.Discard, conn, 1<<20)
	})
	s := withSharedCache(t).serve(storeGuest, "--allow-host=tcp://127.0.0.1:"+peer.port)
	s.asks(peer.at("/tcp3", "talk", "127.0.0.1"), string(make([]byte, 16<<20)), 409, "ConnectionBroken")
}

func TestOnlyATCPRuleGrantsASocket(t *testing.T) {
	t.Parallel()
	peer, p := newTCPPeer(t, sendBack), withSharedCache(t)
	for _, rules := range []string{"*:*,*://*:*,localhost:*,127.0.0.1:*", "tcp://localhost:1,localhost:*", "tcp://*:*", "tcp://127.0.0.2:*"} {
		s := p.serve(storeGuest, "--allow-host="+rules)
		for _, api := range socketAPIs {
			s.asks(peer.at(api, "talk", "127.0.0.1"), "", 409, "Denied")
			s.asks(peer.at(api, "talk", "localhost"), "", 409, "")
			s.asks(peer.at(api, "listen", "127.0.0.1"), "", 409, "Denied")
			s.asks(peer.at(api, "udp", "127.0.0.1"), "", 409, "Denied")
			s.wants(peer.at(api, "resolve", "127.0.0.9"), 200, "127.0.0.9")
			s.wants(peer.at(api, "resolve", "localhost"), map[bool]int{true: 200, false: 409}[rules == "tcp://localhost:1,localhost:*"], "")
		}
		s.says("outgoing connection")
	}
	equal(t, "connections", peer.accepted.Load(), 0)
	p.run(2, "serve", "--allow-host=tcp://db").says("needs a port")
}

func TestSocketsAreLimitedAndCloseWithTheirRequest(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	for _, api := range socketAPIs {
		peer := newTCPPeer(t, sendBack)
		s := p.serve(storeGuest, "--allow-host=tcp://127.0.0.1:*", "--reuse=100", "--max-concurrent=1", "--queue-timeout=2m")
		for round := range int64(2) {
			s.asks(peer.at(api, "hoard", "127.0.0.1")+"&n=64", "", 200, "64")
			peer.closesAfter(s, 64*(round+1))
		}
		s.asks(peer.at(api, "hoard", "127.0.0.1")+"&n=65", "", 409, "")
		s.says("as many sockets open as it may")
		s.asks(peer.at(api, "churn", "127.0.0.1")+"&n=200", "", 200, "200")
		peer.closesAfter(s, 3*64+200)

		release := make(chan struct{})
		deaf := newTCPPeer(t, func(conn *net.TCPConn) { <-release; _, _ = io.Copy(io.Discard, conn) })
		hasty := p.serve(storeGuest, "--allow-host=tcp://127.0.0.1:*", "--timeout=500ms", "--max-concurrent=1", "--queue-timeout=2m")
		hasty.asks(deaf.at(api, "talk", "127.0.0.1")+"&n=1", "waits to read", 504, "")
		waitsToWrite := hasty.post(deaf.at(api, "talk", "127.0.0.1")+"&n=1", make([]byte, 16<<20))
		equal(t, "it is stopped, if not during the upload", waitsToWrite.status == 504 || waitsToWrite.err != nil, true)
		hasty.becomes("/other/config", 200, "none") // Its slot is free again.
		close(release)
		deaf.closesAfter(hasty, 1)
	}
}
