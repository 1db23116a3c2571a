package outbound

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

// networkOf has a DNS of its own. Nothing here dials.
func networkOf(t *testing.T, rules string) (n *Network, asked *[]string) {
	var parsed []Rule
	for text := range strings.FieldsSeq(rules) {
		rule, err := ParseRule(text)
		if err != nil {
			t.Fatal(err)
		}
		parsed = append(parsed, rule)
	}
	n, asked = NewNetwork(parsed), new([]string)
	n.lookUp = func(_ context.Context, _, host string) (found []netip.Addr, _ error) {
		*asked = append(*asked, host)
		zone := map[string]string{"db": "10.0.0.5", "a.example.com": "203.0.114.1 ::ffff:10.0.0.6", "inner.example.com": "10.0.0.7", "other.test": "203.0.114.2"}
		for text := range strings.FieldsSeq(zone[host]) {
			found = append(found, netip.MustParseAddr(text))
		}
		return found, nil
	}
	return n, asked
}

// hostOf returns the zero value for an empty text.
func hostOf(text string) Host {
	host, _ := ParseHost(text)
	return host
}

func TestSocketsAreJudgedOnTheAddressThatIsDialled(t *testing.T) {
	for _, c := range []struct {
		rules, lookedUp, dialled string
		want                     error
	}{
		{"* *:* *://*:* db:5432 10.0.0.5:* http://10.0.0.5:5432", "", "10.0.0.5:5432", ErrDenied},
		{"* *:* *://*:*", "", "203.0.114.1:443", ErrDenied},
		{"tcp://db:5432", "DB.", "10.0.0.5:5432", nil},
		{"tcp://db:5432", "", "10.0.0.5:5432", nil},
		{"tcp://db:5432", "db", "10.0.0.5:22", ErrDenied},
		{"tcp://db:5432", "db", "10.0.0.6:5432", ErrDenied},
		{"tcp://10.0.0.5:*", "", "10.0.0.5:1", nil},
		{"tcp://[fd00::1]:1", "", "[fd00::1]:1", nil},
		{"tcp://*:*", "", "203.0.114.1:1", nil},
		{"tcp://*:*", "db", "10.0.0.5:1", ErrProhibited},
		{"tcp://*:*", "", "[64:ff9b::7f00:1]:1", ErrProhibited},
		{"tcp://*:1 tcp://db:5432", "db", "10.0.0.5:1", ErrProhibited},
		{"tcp://*.example.com:1", "a.example.com", "203.0.114.1:1", nil},
		{"tcp://*.example.com:1", "a.example.com", "10.0.0.6:1", ErrDenied},
		{"tcp://*.example.com:1", "", "203.0.114.1:1", ErrDenied},
		{"tcp://*.example.com:1 tcp://other.test:2", "other.test", "203.0.114.2:1", ErrDenied},
	} {
		n, _ := networkOf(t, c.rules)
		_, _ = n.Resolve(t.Context(), hostOf(c.lookedUp))
		if got := n.check(t.Context(), netip.MustParseAddrPort(c.dialled)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestOnlyNamesThatARuleAllowsAreLookedUp(t *testing.T) {
	n, asked := networkOf(t, "other.test tcp://db:1 tcp://*.example.com:1")
	for name, want := range map[string]string{
		"db": "[10.0.0.5] <nil>", "a.example.com": "[203.0.114.1] <nil>", "inner.example.com": "[] " + ErrProhibited.Error(),
		"other.test": "[] " + ErrDenied.Error(), "secret.db": "[] " + ErrDenied.Error(), "example.com": "[] " + ErrDenied.Error(),
	} {
		if got := strings.TrimSpace(fmt.Sprintln(n.Resolve(t.Context(), hostOf(name)))); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
	if len(*asked) != 3 {
		t.Errorf("the DNS was asked for %v", *asked)
	}
}

func TestARuleForSocketsNeedsAPortAndAllowsNoRequest(t *testing.T) {
	if _, err := ParseRule("tcp://db"); err == nil || !strings.Contains(err.Error(), "needs a port") {
		t.Errorf("got %v", err)
	}
	n, _ := networkOf(t, "tcp://db:80 tcp://*:*")
	if reach := Decide(n.rules, destinationOf(t, "http://db")); reach != Nowhere {
		t.Errorf("got %v", reach)
	}
}
