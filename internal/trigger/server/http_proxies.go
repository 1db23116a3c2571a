package server

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/runner/runner/internal/network/exchange"
)

const (
	// clientHeader has a name of its own, so that guests go on seeing what their proxy sends.
	clientHeader = "X-Runner-Client-Ip"
	// A guest builds links from the prefix, so a client must not be able to choose it.
	prefixHeader = "X-Forwarded-Prefix"
)

var forwardingHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "X-Real-Ip"}

// proxies are the peers whose forwarding headers are believed.
type proxies []netip.Prefix

func (p proxies) trust(addr netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

// An origin is who sent a request, as far as that can be known.
type origin struct {
	ip, port       string
	tls, forwarded bool
}

// A hop is what one proxy has said of the peer before it.
type hop struct{ address, scheme string }

// identify tells a guest of its client and its prefix, and removes what a client could pass off as those.
func (p proxies) identify(r *http.Request, request *exchange.Request) {
	client := p.clientOf(r)
	request.ClientIP, request.ClientPort, request.TLS = client.ip, client.port, client.tls
	for name := range request.Header {
		spells := func(ours string) bool { return couldBeTakenFor(name, ours) }
		// A proxy replaces only the usual spelling, and passes on the client's others.
		fromProxy := client.forwarded && slices.Contains(forwardingHeaders, name)
		if spells(clientHeader) || spells(prefixHeader) || len(p) > 0 && !fromProxy && slices.ContainsFunc(forwardingHeaders, spells) {
			delete(request.Header, name)
		}
	}
	if client.ip != "" {
		request.Header[clientHeader] = []string{client.ip}
	}
	if request.Prefix != "" {
		request.Header[prefixHeader] = []string{request.Prefix}
	}
}

// couldBeTakenFor compares header names as WSGI, PHP and their like do, to which all punctuation is the same.
func couldBeTakenFor(name, ours string) bool {
	return len(name) == len(ours) && strings.EqualFold(ours, strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return '-'
	}, name))
}

// clientOf walks back from the peer for as long as the hops are trusted. All before
// that is the client's own word.
func (p proxies) clientOf(r *http.Request) origin {
	client := origin{tls: r.TLS != nil}
	client.ip, client.port, _ = net.SplitHostPort(r.RemoteAddr)
	if len(p) == 0 || !p.trust(addressOf(r.RemoteAddr)) {
		return client
	}
	client.forwarded = true
	for _, h := range slices.Backward(hopsOf(r.Header)) {
		if strings.EqualFold(h.scheme, "https") || strings.EqualFold(h.scheme, "http") {
			client.tls = len(h.scheme) == len("https")
		}
		addr := addressOf(h.address)
		if addr.IsValid() {
			client.ip, client.port = addr.String(), ""
		}
		if !p.trust(addr) {
			break
		}
	}
	return client
}

// addressOf takes an address with or without brackets and a port.
func addressOf(text string) netip.Addr {
	if host, _, err := net.SplitHostPort(text); err == nil {
		text = host
	}
	addr, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return addr.Unmap().WithZone("")
}

func listIn(header http.Header, name string) (items []string) {
	for _, value := range header[name] {
		for item := range strings.SplitSeq(value, ",") {
			items = append(items, strings.TrimSpace(item))
		}
	}
	return items
}

// hopsOf prefers the X- headers: most proxies set those, and pass on a client's Forwarded.
func hopsOf(header http.Header) []hop {
	addresses, schemes := listIn(header, "X-Forwarded-For"), listIn(header, "X-Forwarded-Proto")
	if addresses == nil && schemes == nil {
		return standardHops(header)
	}
	hops := make([]hop, max(len(addresses), len(schemes)))
	for i, address := range addresses {
		hops[len(hops)-len(addresses)+i].address = address
	}
	for i, scheme := range schemes {
		hops[len(hops)-len(schemes)+i].scheme = scheme
	}
	return hops
}

// standardHops ignores quoting, so that a client's open quote cannot swallow what a proxy appends.
func standardHops(header http.Header) (hops []hop) {
	for _, element := range listIn(header, "Forwarded") {
		var h hop
		for pair := range strings.SplitSeq(element, ";") {
			name, value, _ := strings.Cut(strings.TrimSpace(pair), "=")
			switch strings.ToLower(name) {
			case "for":
				h.address = strings.Trim(value, `"`)
			case "proto":
				h.scheme = strings.Trim(value, `"`)
			}
		}
		hops = append(hops, h)
	}
	return hops
}
