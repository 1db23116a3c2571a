package outbound

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"syscall"

	"github.com/runner/runner/internal/network/exchange"
)

var errClosedWhileIdle = errors.New("the upstream has closed the idle connection")

// A pooledConn is an HTTP/1 connection that knows where each request starts.
type pooledConn struct {
	net.Conn
	next atomic.Pointer[nextRequest]
	// current is the latest request. Unlike next, it stays after the request's first bytes.
	current atomic.Pointer[nextRequest]
}

type nextRequest struct {
	method string
	// surplus is what net/http has put before the target.
	surplus string
	reused  bool
	// head belongs to the goroutine that reads. It sets refused, because net/http may report another error than Read's.
	head    headScanner
	refused *atomic.Bool
}

// begin comes before anything of a request is written.
func (c *pooledConn) begin(request *nextRequest) {
	c.current.Store(request)
	c.next.Store(request)
}

// Read fails in the middle of a head that has too many lines, and from then on.
func (c *pooledConn) Read(p []byte) (int, error) {
	if request := c.current.Load(); request != nil && request.refused.Load() {
		return 0, ErrTooManyHeaders
	}
	n, err := c.Conn.Read(p)
	if request := c.current.Load(); request != nil && request.head.scan(p[:n]) != nil {
		request.refused.Store(true)
		return 0, ErrTooManyHeaders
	}
	return n, err
}

// Write refuses a request's first bytes if the upstream has hung up. net/http sends
// again a request of which nothing was written, but notices a close only a moment late.
func (c *pooledConn) Write(p []byte) (int, error) {
	request := c.next.Swap(nil)
	if request == nil {
		return c.Conn.Write(p)
	}
	if request.reused && hasNews(c.Conn) {
		return 0, errClosedWhileIdle
	}
	rest, found := bytes.CutPrefix(p, []byte(request.method+" "+request.surplus))
	if request.surplus == "" || !found {
		return c.Conn.Write(p)
	}
	n, err := c.Conn.Write(append([]byte(request.method+" "), rest...))
	if n > 0 {
		n += len(request.surplus)
	}
	return n, err
}

// hasNews reports whether anything has come on an idle connection, which can only mean that the upstream is closing
// it.
func hasNews(conn net.Conn) (news bool) {
	for {
		secure, ok := conn.(*tls.Conn)
		if !ok {
			break
		}
		conn = secure.NetConn()
	}
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { news = exchange.IsReadable(fd) })
	}
	return news || err != nil
}
