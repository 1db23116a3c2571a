package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/runner/runner/internal/exchange"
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

// A Client holds the connections that guests share.
type Client struct {
	proxy *url.URL
	// Each reach has its own pools, so that a connection dialled under a named host
	// is never reused under a wildcard.
	transports map[route]*http.Transport
}

type route struct {
	reach  Reach
	scheme string
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// NewClient returns a client that adds no compression. proxy may be nil.
func NewClient(proxy *url.URL) *Client {
	c := &Client{proxy: proxy, transports: map[route]*http.Transport{}}
	for _, reach := range []Reach{PublicOnly, Anywhere} {
		dialer := &net.Dialer{Timeout: time.Minute}
		if reach == PublicOnly {
			dialer.Control = refuseUnlessPublic
		}
		plain, secure := newTransport(), newTransport()
		plain.DialContext, secure.DialTLSContext = whileWanted(watched(dialer.DialContext)), whileWanted(withTLS(dialer.DialContext))
		if proxy != nil {
			// dialProxy does the TLS handshake with the proxy itself, so net/http must take the proxy for a plain one.
			plain.Proxy = http.ProxyURL(&url.URL{Scheme: "http", User: proxy.User, Host: proxy.Host})
			plain.DialContext, secure.DialTLSContext = whileWanted(watched(c.dialProxy)), whileWanted(withTLS(c.tunnel))
		}
		c.transports[route{reach, "http"}], c.transports[route{reach, "https"}] = plain, secure
	}
	return c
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

type requestKey struct{}

// whileWanted ends a dial with its request. The transport would let it go on,
// and a guest that keeps abandoning requests could pile up connections.
func whileWanted(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		return dial(ctx.Value(requestKey{}).(context.Context), network, address)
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

// refuseUnlessPublic runs after name resolution, so DNS cannot get around it.
func refuseUnlessPublic(_, address string, _ syscall.RawConn) error {
	if dialled, err := netip.ParseAddrPort(address); err != nil || !IsPublic(dialled.Addr()) {
		return ErrProhibited
	}
	return nil
}

// Send makes one request and follows no redirect. Its URL has only a scheme and a
// host, and target goes out byte for byte.
func (c *Client) Send(request *http.Request, target string, reach Reach) (*http.Response, error) {
	ctx, origin := request.Context(), request.URL
	if err := c.checkForProxy(request, reach); err != nil {
		return nil, err
	}
	// net/http sends an opaque URL as it is, except that it takes // for the start of a host.
	address, surplus := &url.URL{Scheme: origin.Scheme, Host: origin.Host, Opaque: target}, ""
	switch {
	case c.proxy != nil && origin.Scheme == "http":
		address.Opaque = "//" + origin.Host + strings.TrimPrefix(target, "*")
	case strings.HasPrefix(target, "//"):
		address.Opaque, surplus = "//"+origin.Host+target, origin.Scheme+"://"+origin.Host
	}
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if conn, ok := info.Conn.(*pooledConn); ok {
			conn.next.Store(&nextRequest{request.Method, surplus, info.Reused})
		}
	}}
	sent := request.WithContext(httptrace.WithClientTrace(context.WithValue(ctx, requestKey{}, ctx), trace))
	sent.URL = address
	// With these headers in their usual spelling, net/http would take the request for idempotent and might send it
	// twice.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, set := sent.Header[name]; set {
			sent.Header[strings.ToLower(name)] = values
			delete(sent.Header, name)
		}
	}
	response, err := c.transports[route{reach, origin.Scheme}].RoundTrip(sent)
	if err == nil && c.proxy != nil && origin.Scheme == "http" && response.StatusCode == http.StatusProxyAuthRequired {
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
