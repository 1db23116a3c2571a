package outbound

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"testing"
)

var errNotDialled = errors.New("the test dials nothing")

// dialledFor returns the address that the real client would dial for a request. It stops there, before any look-up.
func dialledFor(t *testing.T, origin *url.URL, to Destination, reach Reach) (address string, dialer *net.Dialer) {
	client := newClient(nil, func(d *net.Dialer) dialFunc {
		return func(_ context.Context, _, asked string) (net.Conn, error) {
			address, dialer = asked, d
			return nil, errNotDialled
		}
	})
	request := &http.Request{Method: http.MethodGet, URL: origin, Header: http.Header{}}
	if _, err := client.Send(request.WithContext(t.Context()), to, "/", reach); !errors.Is(err, errNotDialled) {
		t.Fatalf("%s: %v", origin, err)
	}
	return address, dialer
}

// FuzzWhatIsAllowedIsWhatIsDialled judges the text that reaches the dialler as the dialler would read it. It shares no
// code with the matcher: it knows the rule from the parts that it was put together from.
func FuzzWhatIsAllowedIsWhatIsDialled(f *testing.F) {
	for _, authority := range []string{
		"a.example.com", "A.Example.COM.:443", "example.com", "a.example.com:0443", "evil.test#.example.com", "a.example.com@evil.test",
		"[::ffff:203.0.114.7%25.example.com]", "[fe80::1%25a.example.com]:443", "203.0.114.7", "[::ffff:a01:203]", "10.1.2.3:443", "10.1.2.3.",
		"0x7f.1", "a%2eexample.com", "a。example.com", "１０.１.２.３", "xn--bcher-kva.example.com", "[a.example.com]", "a.example.com:",
	} {
		for kind := range 5 {
			f.Add(authority, uint8(kind), true, uint16(0))
			f.Add(authority, uint8(kind), false, uint16(443))
		}
	}
	rules := []struct {
		host   string
		allows func(name string, address netip.Addr) bool
	}{
		{"*", func(string, netip.Addr) bool { return true }},
		{"*.example.com", func(name string, _ netip.Addr) bool { return strings.HasSuffix(name, ".example.com") }},
		{"a.example.com", func(name string, _ netip.Addr) bool { return name == "a.example.com" }},
		{"10.1.2.3", func(_ string, address netip.Addr) bool { return address == netip.MustParseAddr("10.1.2.3") }},
		{"10.1.0.0/16", func(_ string, address netip.Addr) bool { return netip.MustParsePrefix("10.1.0.0/16").Contains(address) }},
	}
	f.Fuzz(func(t *testing.T, authority string, kind uint8, isSecure bool, port uint16) {
		scheme, allowedPort := "http", 80
		if isSecure {
			scheme, allowedPort = "https", 443
		}
		wanted := rules[int(kind)%len(rules)]
		text := scheme + "://" + wanted.host
		if port != 0 {
			text, allowedPort = text+":"+strconv.Itoa(int(port)), int(port)
		}
		rule, err := ParseRule(text)
		if err != nil {
			t.Fatal(err)
		}
		origin, err := url.Parse(scheme + "://" + authority)
		if err != nil {
			return
		}
		to, err := ParseDestination(origin)
		reach := Decide([]Rule{rule}, to)
		if err != nil || reach == Nowhere {
			return
		}

		dialled, dialer := dialledFor(t, origin, to, reach)
		name, dialledPort, err := net.SplitHostPort(dialled)
		address, notAddress := netip.ParseAddr(name)
		if notAddress == nil {
			name = ""
		}
		switch {
		case err != nil, dialledPort != strconv.Itoa(allowedPort), address.Zone() != "", !wanted.allows(name, address.Unmap()):
			t.Errorf("%s allows %q, and %q is dialled", text, authority, dialled)
		case strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789._-") != "":
			t.Errorf("%q leads to %q, which a resolver may read in its own way", authority, dialled)
		case strings.HasPrefix(wanted.host, "*") && (dialer.Control == nil || dialer.Control("tcp", "127.0.0.1:1", nil) == nil):
			t.Errorf("%s lets %q reach an address that is not public", text, authority)
		}
	})
}
