package runner

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/runner/runner/internal/exchange"
)

// clientHeader has a name of its own, so that guests go on seeing what their proxy sends.
const clientHeader = "X-Runner-Client-Ip"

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

// identify tells a guest of its client.
func (p proxies) identify(r *http.Request, request *exchange.Request) {
	client := p.clientOf(r)
	request.ClientIP, request.ClientPort, request.TLS = client.ip, client.port, client.tls
	for name := range request.Header {
		// Some frameworks take an underscore for a hyphen.
		same := func(ours string) bool {
			return len(ours) == len(name) && strings.EqualFold(ours, strings.ReplaceAll(name, "_", "-"))
		}
		if same(clientHeader) || len(p) > 0 && !client.forwarded && slices.ContainsFunc(forwardingHeaders, same) {
			delete(request.Header, name)
		}
	}
	if client.ip != "" {
		request.Header[clientHeader] = []string{client.ip}
	}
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
