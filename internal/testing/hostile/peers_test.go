package hostile

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/internal/testing/postgrestest"
)

const (
	// peersVariable makes the test's binary be the peers.
	peersVariable = "HOSTILE_PEERS"
	// chainedHost is a component of the same app, which answers the paths of the probe.
	chainedHost   = "back.spin.internal"
	slowStoreName = "slow"
	// stallTime is longer than any episode.
	stallTime = 5 * time.Second
)

// The paths of [misbehave], and of the probe.
var (
	peerPaths = []string{
		"/", "/", "/large-head", "/large-head", "/many-lines", "/endless-head", "/deaf", "/deaf", "/deaf", "/endless", "/drip", "/cut", "/garbage", "/large-trailers",
	}
	probePaths = []string{"/", "/zeroes?n=600000", "/zeroes?n=1000000000", "/sleep?ms=20", "/sleep?ms=5000", "/trap", "/echo", "/unfinished?how=trap&ms=5"}
)

func misbehave(w http.ResponseWriter, r *http.Request) {
	stall := func() {
		select {
		case <-r.Context().Done():
		case <-time.After(stallTime):
		}
	}
	raw := func(text string) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			_, _ = io.WriteString(conn, text)
			_ = conn.SetDeadline(time.Now().Add(stallTime))
			_, _ = io.Copy(io.Discard, conn)
		}
	}
	switch large := strings.Repeat("x", 120_000); r.URL.Path {
	case "/large-head":
		w.Header().Set("Large", large)
	case "/many-lines":
		for i := range 950 {
			w.Header().Set(fmt.Sprintf("H%x", i), "v")
		}
	case "/endless-head":
		var head strings.Builder
		for i := range 18_000 {
			fmt.Fprintf(&head, "%x:\r\n", i)
		}
		raw("HTTP/1.1 200 OK\r\n" + head.String()[:120_000])
	case "/garbage":
		raw("HTTP/1.1 200 OK\r\n" + strings.Repeat("\x01", 120_000) + "\r\n\r\n")
	case "/deaf":
		stall()
	case "/endless":
		for _, err := io.WriteString(w, large); err == nil; _, err = io.WriteString(w, large) {
		}
	case "/drip", "/cut":
		fmt.Fprint(w, "begun")
		if w.(http.Flusher).Flush(); r.URL.Path == "/cut" {
			panic(http.ErrAbortHandler)
		}
		stall()
	case "/large-trailers":
		w.(http.Flusher).Flush()
		w.Header().Set(http.TrailerPrefix+"Large", large)
	default:
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, "plain")
	}
}

// socketPeers echo, never read, never stop writing, and hang up.
var socketPeers = []func(net.Conn){
	func(conn net.Conn) { _, _ = io.Copy(conn, conn) },
	func(net.Conn) { time.Sleep(stallTime) },
	func(conn net.Conn) {
		for data, err := make([]byte, 64<<10), error(nil); err == nil; _, err = conn.Write(data) {
		}
	},
	func(net.Conn) {},
}

// peerAddresses is what the peers' process tells the test.
type peerAddresses struct {
	Plain, Secure, Postgres string
	Certificate             []byte
	SocketPorts             []uint16
}

// servePeers returns when the test's process has gone.
func servePeers() {
	log.SetOutput(io.Discard)
	plain, secure := httptest.NewServer(http.HandlerFunc(misbehave)), httptest.NewUnstartedServer(http.HandlerFunc(misbehave))
	secure.EnableHTTP2 = true
	secure.StartTLS()
	addresses := peerAddresses{
		Plain: plain.Listener.Addr().String(), Secure: secure.Listener.Addr().String(), Postgres: get(postgrestest.Start()).Addr().String(),
		Certificate: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}),
	}
	for _, serve := range socketPeers {
		listener := get(net.Listen("tcp", "127.0.0.1:0"))
		addresses.SocketPorts = append(addresses.SocketPorts, listener.Addr().(*net.TCPAddr).AddrPort().Port())
		go func() {
			for {
				if conn, err := listener.Accept(); err == nil {
					go func() {
						defer conn.Close()
						serve(conn)
					}()
				}
			}
		}()
	}
	must(json.NewEncoder(os.Stdout).Encode(addresses))
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func startPeers(t *testing.T) (addresses peerAddresses) {
	peers := exec.Command(get(os.Executable()))
	peers.Env, peers.Stderr = append(os.Environ(), peersVariable+"=1"), os.Stderr
	input, output := get(peers.StdinPipe()), get(peers.StdoutPipe())
	must(peers.Start())
	t.Cleanup(func() {
		_ = input.Close()
		_ = peers.Wait()
	})
	must(json.NewDecoder(bufio.NewReader(output)).Decode(&addresses))
	return addresses
}

// A slowStore is a key-value store on a slow network. It has the largest value at every key, and keys without end.
type slowStore struct{}

func dawdle(ctx context.Context) error {
	select {
	case <-time.After(time.Millisecond):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (slowStore) Get(ctx context.Context, _ string) ([]byte, bool, error) {
	return make([]byte, 4<<20), true, dawdle(ctx)
}
func (slowStore) Set(ctx context.Context, _ string, _ []byte) error { return dawdle(ctx) }
func (slowStore) Delete(ctx context.Context, _ string) error        { return dawdle(ctx) }
func (slowStore) CompareAndSwap(ctx context.Context, _ string, _, _ []byte) (bool, error) {
	return false, dawdle(ctx)
}

func (slowStore) Keys(ctx context.Context, _ string) (keys []string, next string, _ error) {
	for range 1000 {
		keys = append(keys, string(bytes.Repeat([]byte("k"), 1024)))
	}
	return keys, keys[0], dawdle(ctx)
}
