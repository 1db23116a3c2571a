// Package outbound decides where guests may send requests and open sockets, and does so for them.
package outbound

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/lazy"
)

const anything = "*"

var usualPorts = map[string]string{"http": "80", "https": "443"}

// A Rule allows requests, or else sockets, to one host or to a family of them.
type Rule struct {
	scheme string // http, https, * for both of those, or tcp
	host   string // a name, an address, *.suffix or *
	// network, if it is valid, takes the place of host.
	network netip.Prefix
	port    string // a number, *, or empty for the scheme's own
	// portLimit, unless it is 0, makes port the first of a range that ends just before it.
	portLimit int
}

var rulePattern = lazy.Regexp(`^(?:(https?|tcp|\*)://)?` +
	`(?:(\*|(?:\*\.)?[a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:.]+\])\.?|([0-9a-f.]*[.:][0-9a-f.:]*/[0-9]+))` +
	`(?::(?:([0-9]+|\*)|([0-9]+)\.\.([0-9]+)))?/?$`)

// ParseRule reads [SCHEME://]HOST[:PORT]. As in Spin, HOST may be a range such as 10.0.0.0/8, and PORT one such as 8000..9000.
func ParseRule(text string) (rule Rule, err error) {
	parts := rulePattern().FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts != nil && parts[3] != "" {
		rule.network, err = netip.ParsePrefix(parts[3])
	}
	if parts == nil || err != nil {
		return Rule{}, fmt.Errorf("%q is not [http[s]://]HOST[:PORT] or tcp://HOST:PORT, such as https://api.example.com, *.example.com:8443 or tcp://db:5432", text)
	}
	rule.scheme, rule.host, rule.port = cmp.Or(parts[1], anything), normalHost(strings.Trim(parts[2], "[]")), parts[4]+parts[5]
	if rule.scheme == tcpScheme && rule.port == "" {
		return Rule{}, fmt.Errorf("%q: a rule for sockets needs a port, such as :5432, or :* for any", text)
	}
	if rule.port != "" && rule.port != anything {
		port, err := strconv.ParseUint(rule.port, 10, 16)
		rule.portLimit, _ = strconv.Atoi(parts[6])
		if err != nil || port == 0 || parts[6] != "" && rule.portLimit <= int(port) {
			return Rule{}, fmt.Errorf("%q: the port must be from 1 to 65535, or *, or a range such as 8000..9000", text)
		}
		rule.port = strconv.FormatUint(port, 10)
	}
	return rule, nil
}

func normalHost(host string) string {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.String()
	}
	return strings.TrimSuffix(strings.ToLower(host), ".")
}

func (r Rule) isWildcard() bool { return strings.HasPrefix(r.host, anything) }

func (r Rule) matches(scheme, host, port string) bool {
	usual := usualPorts[scheme]
	schemeMatches := r.scheme == scheme || r.scheme == anything && usual != ""
	return schemeMatches && r.matchesHost(host) && r.matchesPort(cmp.Or(port, usual), usual)
}

func (r Rule) matchesHost(host string) bool {
	if r.network.IsValid() {
		address, err := netip.ParseAddr(host)
		return err == nil && r.network.Contains(address.Unmap())
	}
	return r.host == host || r.isWildcard() && strings.HasSuffix(host, r.host[1:])
}

func (r Rule) matchesPort(port, usual string) bool {
	if r.portLimit == 0 {
		return r.port == anything || cmp.Or(r.port, usual) == port
	}
	first, _ := strconv.Atoi(r.port)
	number, _ := strconv.Atoi(port)
	return first <= number && number < r.portLimit
}

// Reach says which addresses a request may be dialled to.
type Reach int

// A host that is named outright may be anywhere; one that only a wildcard
// matches must be on the public internet.
const (
	Nowhere Reach = iota
	PublicOnly
	Anywhere
)

// Decide returns the widest reach that any rule gives. An empty port is the
// scheme's own.
func Decide(rules []Rule, scheme, host, port string) Reach {
	reach := Nowhere
	for _, rule := range rules {
		if !rule.matches(scheme, normalHost(host), port) {
			continue
		}
		if !rule.isWildcard() {
			return Anywhere
		}
		reach = PublicOnly
	}
	return reach
}
