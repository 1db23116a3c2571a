package outbound

import (
	"bufio"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
)

// lookupTime bounds a look-up that only informs a check. Behind a proxy there may be no DNS.
const lookupTime = 2 * time.Second

// ParseProxy reads a proxy's URL, or returns nil for none. No error repeats the
// text, which may hold a password.
func ParseProxy(text string) (*url.URL, error) {
	if text = strings.TrimSpace(text); text == "" {
		return nil, nil
	}
	proxy, err := url.Parse(text)
	if err != nil || usualPorts[proxy.Scheme] == 0 || proxy.Hostname() == "" || strings.Trim(proxy.Path, "/") != "" || proxy.RawQuery != "" {
		return nil, errors.New("the proxy is not http[s]://[USER:PASSWORD@]HOST[:PORT]")
	}
	proxy.Host = net.JoinHostPort(proxy.Hostname(), cmp.Or(proxy.Port(), strconv.Itoa(int(usualPorts[proxy.Scheme]))))
	return proxy, nil
}

var (
	// A last label that starts with a digit may be an address in some proxy's eyes, as in 0x7f.1.
	domainName = lazy.Regexp(`\.[a-z][a-z0-9-]*$`)
	localName  = lazy.Regexp(`\.(localhost|local|localdomain|internal|home\.arpa)$`)
)

// checkForProxy holds a wildcard to public addresses as far as that can be done
// when the proxy, and not this process, resolves the name.
func (c *Client) checkForProxy(ctx context.Context, host Host, reach Reach) error {
	if c.proxy == nil || reach == Anywhere {
		return nil
	}
	if host.name != "" && (!domainName().MatchString(host.name) || localName().MatchString(host.name)) {
		return ErrProhibited
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTime)
	defer cancel()
	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host.String())
	if slices.ContainsFunc(addresses, func(a netip.Addr) bool { return !IsPublic(a) }) {
		return ErrProhibited
	}
	return nil
}

func (c *Client) dialProxy(ctx context.Context, network, _ string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: time.Minute}).DialContext(ctx, network, c.proxy.Host)
	if err == nil && c.proxy.Scheme == "https" {
		conn, err = shakeHands(ctx, conn, c.proxy.Host, "http/1.1")
	}
	if err != nil {
		return nil, fmt.Errorf("reaching the proxy: %w", err)
	}
	return conn, nil
}

// tunnel is net/http's job, but that would hide the connection inside from [pooledConn].
func (c *Client) tunnel(ctx context.Context, network, address string) (_ net.Conn, err error) {
	conn, err := c.dialProxy(ctx, network, address)
	if err != nil {
		return nil, err
	}
	stop := bug.AfterDone(ctx, func() { _ = conn.Close() }, nil)
	defer func() {
		if stop() && err != nil {
			_ = conn.Close()
		}
	}()
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{"User-Agent": nil}}
	if user := c.proxy.User; user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return nil, err
	}
	// A TLS server speaks second, so nothing follows the head that the buffer could swallow.
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, MaxHeaderBytes)), request)
	if err != nil {
		return nil, fmt.Errorf("the proxy's answer: %w", err)
	}
	if response.StatusCode/100 != 2 {
		return nil, c.refusalByProxy(response.StatusCode)
	}
	return conn, nil
}

func (c *Client) refusalByProxy(status int) error {
	advice := ""
	switch {
	case status != http.StatusProxyAuthRequired:
	case c.proxy.User == nil:
		advice = "; it wants credentials, so put USER:PASSWORD@ before the host in " + mention.Setting("outbound-proxy")
	default:
		advice = "; check the user and password in " + mention.Setting("outbound-proxy") + ", where special characters must be percent-encoded"
	}
	return &net.OpError{Op: "dial", Net: "tcp", Err: fmt.Errorf("the proxy answered %d%s", status, advice)}
}
