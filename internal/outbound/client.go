package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"
)

// ErrProhibited reports that a wildcard led to an address that is not public.
var ErrProhibited = errors.New("a wildcard does not allow loopback, private or link-local addresses")

// A Client holds the connections that guests share.
type Client struct {
	// Two pools, so that a connection dialled under a named host is never
	// reused under a wildcard.
	publicOnly, anywhere *http.Transport
}

// NewClient returns a client that uses no proxy and adds no compression.
func NewClient(maxHeaderBytes int64) *Client {
	transport := func(control func(network, address string, _ syscall.RawConn) error) *http.Transport {
		plain := &net.Dialer{Timeout: time.Minute, Control: control}
		secure := &tls.Dialer{NetDialer: plain, Config: &tls.Config{NextProtos: []string{"h2", "http/1.1"}}}
		return &http.Transport{
			DialContext:            whileWanted(plain.DialContext),
			DialTLSContext:         whileWanted(secure.DialContext),
			DisableCompression:     true,
			ForceAttemptHTTP2:      true,
			MaxIdleConns:           128,
			MaxIdleConnsPerHost:    32,
			IdleConnTimeout:        30 * time.Second,
			MaxResponseHeaderBytes: maxHeaderBytes,
		}
	}
	return &Client{publicOnly: transport(refuseUnlessPublic), anywhere: transport(nil)}
}

type (
	dialFunc   = func(ctx context.Context, network, address string) (net.Conn, error)
	requestKey struct{}
)

// whileWanted ends a dial with its request. The transport would let it go on,
// and a guest that keeps abandoning requests could pile up connections.
func whileWanted(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		return dial(ctx.Value(requestKey{}).(context.Context), network, address)
	}
}

// refuseUnlessPublic runs after name resolution, so DNS cannot get around it.
func refuseUnlessPublic(_, address string, _ syscall.RawConn) error {
	if dialled, err := netip.ParseAddrPort(address); err != nil || !IsPublic(dialled.Addr()) {
		return ErrProhibited
	}
	return nil
}

// Send makes one request and follows no redirect.
func (c *Client) Send(request *http.Request, reach Reach) (*http.Response, error) {
	request = request.WithContext(context.WithValue(request.Context(), requestKey{}, request.Context()))
	if reach == Anywhere {
		return c.anywhere.RoundTrip(request)
	}
	return c.publicOnly.RoundTrip(request)
}

// Close drops idle connections.
func (c *Client) Close() {
	c.publicOnly.CloseIdleConnections()
	c.anywhere.CloseIdleConnections()
}
