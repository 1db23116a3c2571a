package outbound

import (
	"net/netip"
	"net/url"
	"strings"
	"testing"
)

// The tests in this file dial nothing.

func destinationOf(t *testing.T, text string) Destination {
	t.Helper()
	origin, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	to, err := ParseDestination(origin)
	if err != nil {
		t.Fatal(err)
	}
	return to
}

func TestDecide(t *testing.T) {
	for _, c := range []struct {
		rules, url string
		want       Reach
	}{
		{"", "https://example.com", Nowhere},
		{"example.com", "https://EXAMPLE.com.", Anywhere},
		{"example.com", "http://example.com:80", Anywhere},
		{"example.com", "https://example.com:80", Nowhere},
		{"example.com", "https://www.example.com", Nowhere},
		{"example.com", "ftp://example.com", Nowhere},
		{"https://example.com/", "http://example.com", Nowhere},
		{"https://example.com:8443", "https://example.com:8443", Anywhere},
		{"https://example.com:8443", "https://example.com", Nowhere},
		{"localhost:*", "http://localhost:3000", Anywhere},
		{"[::1]:80", "http://[0:0:0:0:0:0:0:1]", Anywhere},
		{"*.example.com", "https://a.b.example.com", PublicOnly},
		{"*.example.com", "https://example.com", Nowhere},
		{"*.example.com", "https://badexample.com", Nowhere},
		{"*.example.com db.example.com", "https://db.example.com", Anywhere},
		{"*.0.0.1", "http://127.0.0.1", Nowhere},
		{"127.0.0.1:80", "http://[::ffff:7f00:1]:080", Anywhere},
		{"bücher.example", "https://xn--bcher-kva.example", Anywhere},
		{"*.BÜCHER.example", "https://www.xn--bcher-kva.example", PublicOnly},
		{"xn--bcher-kva.example", "https://bücher.example", Anywhere},
		{"bücher.example", "https://bucher.example", Nowhere},
		{"*", "https://example.com:8443", Nowhere},
		{"*://*:*", "http://127.0.0.1:1", PublicOnly},
		{"http://10.1.0.0/16", "http://10.1.255.255", Anywhere},
		{"http://10.1.0.0/16", "http://[::ffff:10.1.0.1]", Anywhere},
		{"http://10.1.0.0/16", "http://10.2.0.0", Nowhere},
		{"http://10.1.0.0/16", "http://example.com", Nowhere},
		{"*://fd00::/8:81", "http://[fd12::1]:81", Anywhere},
		{"example.com:8000..8002", "http://example.com:7999", Nowhere},
		{"example.com:8000..8002", "http://example.com:8000", Anywhere},
		{"example.com:8000..8002", "http://example.com:8001", Anywhere},
		{"example.com:8000..8002", "http://example.com:8002", Nowhere},
	} {
		var rules []Rule
		for text := range strings.FieldsSeq(c.rules) {
			rule, err := ParseRule(text)
			if err != nil {
				t.Fatal(err)
			}
			rules = append(rules, rule)
		}
		if got := Decide(rules, destinationOf(t, c.url)); got != c.want {
			t.Errorf("%q for %s: got %d, want %d", c.rules, c.url, got, c.want)
		}
	}
}

func TestMalformedRules(t *testing.T) {
	for _, text := range []string{"", "ftp://a", "a/path", "a*", "*a.com", "a.*.com", "user@a", "a:0", "a:70000", "::1", "a b", "10.0.0.0/33", "a:5..5", "a:0..5", "a:5..", "a..b", "*.10.0.0.1", "a%b", "[1:2]"} {
		if _, err := ParseRule(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestWhatIsNeitherANameNorAnAddressIsRefused(t *testing.T) {
	for _, text := range []string{
		"[::ffff:203.0.114.7%25.example.com]", "[fe80::1%25eth0]", "a!b.example.com", "a%25b.example.com", ".example.com", "a..example.com",
		strings.Repeat("a", 64) + ".com", strings.Repeat("a.", 126) + "ab", "example.com:65536",
	} {
		origin, err := url.Parse("http://" + text)
		if err != nil {
			t.Fatal(err)
		}
		if to, err := ParseDestination(origin); err == nil {
			t.Errorf("%s was taken for %v", text, to)
		}
	}
	destinationOf(t, "http://"+strings.Repeat("a.", 126)+"a.:65535")
}

func TestIsPublic(t *testing.T) {
	for want, addresses := range map[bool]string{
		true: "203.0.114.7 172.32.0.1 100.128.0.1 192.0.1.1 192.0.3.0 192.88.100.1 198.20.0.0 198.51.101.0 223.255.255.255 " +
			"2001:200::1 2001:db9::1 3fff:1000::1 ::ffff:203.0.114.7 64:ff9b::cb00:7207 2002:cb00:7207::",
		false: "127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.1.1 169.254.1.1 100.64.0.1 224.0.0.1 255.255.255.255 " +
			":: ::1 fe80::1%eth0 fc00::1 fd00::1 fec0::1 ff02::1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::7f00:1 64:ff9b::7f00:1 2002:a00:1:: " +
			"192.0.0.170 192.0.2.1 192.88.99.2 198.19.255.255 198.51.100.1 203.0.113.7 240.0.0.1 64:ff9b::cb00:7107 64:ff9b:1::1 " +
			"100::1 100:0:0:1::1 ::ffff:0:a00:1 2001::1 2001:2::1 2001:10::1 2001:1ff::1 2001:db8::1 3ffe::1 3fff:fff::1 4000::1 5f00::1",
	} {
		for text := range strings.FieldsSeq(addresses) {
			if IsPublic(netip.MustParseAddr(text)) != want {
				t.Errorf("%s: want %t", text, want)
			}
		}
	}
}
