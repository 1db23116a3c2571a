package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/runner/runner/internal/network/exchange"
)

const (
	// MaxHeaderBytes bounds a head that is received, from a client or from an upstream.
	MaxHeaderBytes = 128 << 10
	// idleTime is below the 2 to 5 seconds after which common servers close a connection.
	// A request that crosses such a close may have arrived, and cannot be sent again.
	idleTime = time.Second
)

// ErrProhibited reports that a wildcard led to an address that is not public.
var ErrProhibited = errors.New("a wildcard does not allow loopback, private or link-local addresses")

// A Client sends one module's requests. No connection passes from it to another client, so whatever a guest does to a
// connection, it cannot receive or answer another module's request.
type Client struct {
	// owner tells this client's connections from those of the others that share its transports.
	owner uint64
	proxy *url.URL
	// Each reach has its own pools, so that a connection dialled under a named host
	// is never reused under a wildcard.
	transports map[route]*http.Transport
}

// owners counts the clients that [Client.Separate] has made.
var owners atomic.Uint64

type route struct {
	reach  Reach
	scheme string
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// NewClient returns a client that adds no compression. proxy may be nil.
func NewClient(proxy *url.URL) *Client {
	return newClient(proxy, func(dialer *net.Dialer) dialFunc { return dialer.DialContext })
}

// newClient lets a test see what would be dialled.
func newClient(proxy *url.URL, dialWith func(*net.Dialer) dialFunc) *Client {
	c := &Client{proxy: proxy, transports: map[route]*http.Transport{}}
	for _, reach := range []Reach{PublicOnly, Anywhere} {
		dialer := reach.Dialer()
		plain, secure := newTransport(), newTransport()
		plain.DialContext, secure.DialTLSContext = forRequest(watched(dialWith(dialer))), forRequest(withTLS(dialWith(dialer)))
		if proxy != nil {
			// dialProxy does the TLS handshake with the proxy itself, so net/http must take the proxy for a plain one.
			// The host only names the pool, as in [Client.poolFor].
			plain.Proxy = func(r *http.Request) (*url.URL, error) {
				owner, _, _ := strings.Cut(r.URL.Host, ".")
				return &url.URL{Scheme: "http", User: proxy.User, Host: owner}, nil
			}
			plain.DialContext, secure.DialTLSContext = forRequest(watched(c.dialProxy)), forRequest(withTLS(c.tunnel))
		}
		c.transports[route{reach, "http"}], c.transports[route{reach, "https"}] = plain, secure
	}
	return c
}

// Separate returns a client with connections of its own. The limit on idle ones stays shared. c may be nil.
func (c *Client) Separate() *Client {
	if c == nil {
		return nil
	}
	return &Client{owner: owners.Add(1), proxy: c.proxy, transports: c.transports}
}

// poolFor returns what net/http is given in place of a request's host. It keeps connections apart by that text, and
// has no other use for it: what is dialled comes from [forRequest], and the Host header from the request.
func (c *Client) poolFor(to Destination) string {
	return fmt.Sprintf("%d.%x", c.owner, to.hostPort())
}

func newTransport() *http.Transport {
	return &http.Transport{
		DisableCompression:     true,
		ForceAttemptHTTP2:      true,
		MaxIdleConns:           64,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        idleTime,
		MaxResponseHeaderBytes: MaxHeaderBytes,
		HTTP2:                  &http.HTTP2Config{MaxReceiveBufferPerStream: exchange.StreamWindow},
	}
}

type dialKey struct{}

// A dialOrder says what a request's dial is to reach, and when it is no longer wanted.
type dialOrder struct {
	ctx context.Context
	to  Destination
}

// forRequest dials the very destination that the rules have allowed. It also ends a dial with its request. The
// transport would let it go on, and a guest that keeps abandoning requests could pile up connections.
func forRequest(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		order := ctx.Value(dialKey{}).(dialOrder)
		return dial(order.ctx, network, order.to.hostPort())
	}
}

func watched(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &pooledConn{Conn: conn}, nil
	}
}

func withTLS(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		secure, err := shakeHands(ctx, conn, address, "h2", "http/1.1")
		if err != nil {
			return nil, err
		}
		if secure.ConnectionState().NegotiatedProtocol == "h2" {
			return secure, nil // HTTP/2 says by itself which requests it has not taken.
		}
		return &pooledConn{Conn: secure}, nil
	}
}

func shakeHands(ctx context.Context, conn net.Conn, address string, protocols ...string) (*tls.Conn, error) {
	host, _, _ := net.SplitHostPort(address)
	secure := tls.Client(conn, &tls.Config{ServerName: host, NextProtos: protocols})
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secure, nil
}

// Dialer returns one that connects only to the addresses within this reach.
func (r Reach) Dialer() *net.Dialer {
	dialer := &net.Dialer{Timeout: time.Minute}
	if r != Anywhere {
		dialer.Control = refuseUnlessPublic
	}
	return dialer
}

// refuseUnlessPublic runs after name resolution, so DNS cannot get around it.
func refuseUnlessPublic(_, address string, _ syscall.RawConn) error {
	if dialled, err := netip.ParseAddrPort(address); err != nil || !IsPublic(dialled.Addr()) {
		return ErrProhibited
	}
	return nil
}

// Send makes one request to a destination that the rules give this reach, and follows no redirect. The request's URL
// has only a scheme and a host, which is used for nothing but the Host header. target goes out byte for byte.
func (c *Client) Send(request *http.Request, to Destination, target string, reach Reach) (*http.Response, error) {
	ctx, host := request.Context(), request.URL.Host
	if err := c.checkForProxy(ctx, to.Host, reach); err != nil {
		return nil, err
	}
	// net/http sends an opaque URL as it is, except that it takes // for the start of a host.
	address, surplus := &url.URL{Scheme: to.Scheme, Host: c.poolFor(to), Opaque: target}, ""
	switch {
	case c.proxy != nil && to.Scheme == "http":
		host = to.authority() // The proxy dials this.
		address.Opaque = "//" + host + strings.TrimPrefix(target, "*")
	case strings.HasPrefix(target, "//"):
		address.Opaque, surplus = "//"+host+target, to.Scheme+"://"+host
	}
	var hasTooManyHeaders atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if conn, ok := info.Conn.(*pooledConn); ok {
			conn.begin(&nextRequest{method: request.Method, surplus: surplus, reused: info.Reused, refused: &hasTooManyHeaders})
		}
	}}
	sent := request.WithContext(httptrace.WithClientTrace(context.WithValue(ctx, dialKey{}, dialOrder{ctx, to}), trace))
	sent.URL, sent.Host = address, host
	// With these headers in their usual spelling, net/http would take the request for idempotent and might send it
	// twice.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, set := sent.Header[name]; set {
			sent.Header[strings.ToLower(name)] = values
			delete(sent.Header, name)
		}
	}
	response, err := c.transports[route{reach, to.Scheme}].RoundTrip(sent)
	if err != nil && hasTooManyHeaders.Load() {
		return nil, ErrTooManyHeaders
	}
	if err == nil && c.proxy != nil && to.Scheme == "http" && response.StatusCode == http.StatusProxyAuthRequired {
		_ = response.Body.Close() // It is meant for the operator. A guest has no way to answer it.
		return nil, c.refusalByProxy(response.StatusCode)
	}
	return response, err
}

// Close drops idle connections.
func (c *Client) Close() {
	for _, transport := range c.transports {
		transport.CloseIdleConnections()
	}
}
