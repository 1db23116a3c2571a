// Package outbound decides where guests may send requests and open sockets, and does so for them.
package outbound

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/base/lazy"
)

const anything = "*"

// PostgresScheme is that of a rule for the host's own connections to PostgreSQL.
const PostgresScheme = "postgres"

var usualPorts = map[string]uint16{"http": 80, "https": 443, PostgresScheme: 5432}

// A Rule allows requests, sockets or PostgreSQL to one host or to a family of them.
type Rule struct {
	scheme string // http, https, * for both of those, tcp or postgres
	// network, if it is valid, takes the place of host. With isWildcard, host is the domain whose subdomains are meant,
	// or the zero value for every host.
	host       Host
	network    netip.Prefix
	isWildcard bool
	// The ports go from firstPort to just before portLimit. Both are 0 for the scheme's own.
	firstPort, portLimit int
}

var rulePattern = lazy.Regexp(`^(?:(https?|tcp|postgres(?:ql)?|\*)://)?` +
	`(?:(\*\.?|(?:\*\.)?[^\s*:/@\[\]]+|\[[0-9a-f:.]+\]\.?)|([0-9a-f.]*[.:][0-9a-f.:]*/[0-9]+))` +
	`(?::(?:([0-9]+|\*)|([0-9]+)\.\.([0-9]+)))?/?$`)

// ParseRule reads [SCHEME://]HOST[:PORT]. As in Spin, HOST may be a range such as 10.0.0.0/8, and PORT one such as 8000..9000.
func ParseRule(text string) (rule Rule, err error) {
	parts := rulePattern().FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil || rule.setHost(parts[2], parts[3]) != nil {
		return Rule{}, fmt.Errorf("%q is not [http[s]://]HOST[:PORT], tcp://HOST:PORT or postgres://HOST[:PORT], "+
			"such as https://api.example.com, *.example.com:8443 or postgres://db", text)
	}
	rule.scheme = cmp.Or(strings.TrimSuffix(parts[1], "ql"), anything)
	switch first, limit := parts[4]+parts[5], parts[6]; {
	case first == "" && rule.scheme == tcpScheme:
		return Rule{}, fmt.Errorf("%q: a rule for sockets needs a port, such as :5432, or :* for any", text)
	case first != "" && !rule.setPorts(first, limit):
		return Rule{}, fmt.Errorf("%q: the port must be from 1 to 65535, or *, or a range such as 8000..9000", text)
	}
	return rule, nil
}

// setHost takes one of the two.
func (r *Rule) setHost(host, network string) (err error) {
	if network != "" {
		r.network, err = netip.ParsePrefix(network)
		return err
	}
	if host == anything || host == anything+"." {
		r.isWildcard = true
		return nil
	}
	host, r.isWildcard = strings.CutPrefix(host, anything+".")
	if r.host, err = ParseHost(strings.Trim(strings.TrimSuffix(host, "."), "[]")); r.isWildcard && r.host.name == "" {
		return errBadHost // An address has no subdomains.
	}
	return err
}

// setPorts reports whether the ports are valid. limit is empty unless they are a range.
func (r *Rule) setPorts(first, limit string) bool {
	if first == anything {
		r.portLimit = math.MaxUint16 + 1
		return true
	}
	port, err := strconv.ParseUint(first, 10, 16)
	r.firstPort, r.portLimit = int(port), int(port)+1
	if limit != "" {
		r.portLimit, _ = strconv.Atoi(limit)
	}
	return err == nil && port > 0 && r.portLimit > r.firstPort
}

func (r Rule) isForHTTP() bool { return r.scheme != tcpScheme && r.scheme != PostgresScheme }

func (r Rule) isForEveryHost() bool { return r.isWildcard && r.host == Host{} }

func (r Rule) matchesScheme(scheme string) bool {
	return r.scheme == scheme || r.scheme == anything && (scheme == "http" || scheme == "https")
}

func (r Rule) matchesHost(host Host) bool {
	switch {
	case r.network.IsValid():
		return r.network.Contains(host.address)
	case r.isWildcard:
		return r.isForEveryHost() || strings.HasSuffix(host.name, "."+r.host.name)
	}
	return r.host == host
}

func (r Rule) matchesPort(to Destination) bool {
	if r.portLimit == 0 {
		return to.Port == usualPorts[to.Scheme]
	}
	return r.firstPort <= int(to.Port) && int(to.Port) < r.portLimit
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

// reachOf returns how far the rule lets a guest go with a host, on one of the rule's ports.
func (r Rule) reachOf(host Host) Reach {
	switch {
	case !r.matchesHost(host):
		return Nowhere
	case r.isWildcard:
		return PublicOnly
	}
	return Anywhere
}

// Decide returns the widest reach that any rule gives.
func Decide(rules []Rule, to Destination) (reach Reach) {
	for _, rule := range rules {
		if rule.matchesScheme(to.Scheme) && rule.matchesPort(to) {
			reach = max(reach, rule.reachOf(to.Host))
		}
	}
	return reach
}
