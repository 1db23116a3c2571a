package outbound

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/runner/runner/internal/base/lazy"
)

// maxName is the longest name that DNS can carry.
const maxName = 253

var (
	namePattern = lazy.Regexp(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)

	errBadHost = errors.New("the host is neither a name nor an address")
	errBadPort = errors.New("the port is not a number up to 65535")
)

// A Host is either a name or an address. A guest's text is parsed into one once. That one value is then matched with
// the rules and dialled, so no spelling can be a name to the rules and an address to the network.
type Host struct {
	// name is in lower case and ASCII, without a final dot.
	name string
	// address has no zone, and is never an IPv4 address in IPv6 form.
	address netip.Addr
}

// ParseHost reads a name, which may be international, or an address without brackets. It refuses an address with a
// zone, with which a guest could choose a network interface.
func ParseHost(text string) (Host, error) {
	if len(text) > utf8.UTFMax*maxName {
		return Host{}, errBadHost
	}
	if len(text) != utf8.RuneCountInString(text) {
		var err error
		if text, err = idna.Lookup.ToASCII(text); err != nil {
			return Host{}, errBadHost
		}
	}
	text = strings.TrimSuffix(strings.ToLower(text), ".")
	if address, err := netip.ParseAddr(text); err == nil && address.Zone() == "" {
		return hostAt(address), nil
	}
	if len(text) > maxName || !namePattern().MatchString(text) {
		return Host{}, errBadHost
	}
	return Host{name: strings.Clone(text)}, nil
}

func hostAt(address netip.Addr) Host { return Host{address: address.Unmap().WithZone("")} }

// Address returns an address that is not valid if the host is a name.
func (h Host) Address() netip.Addr { return h.address }

// String returns the one spelling that the host has.
func (h Host) String() string {
	if h.address.IsValid() {
		return h.address.String()
	}
	return h.name
}

// A Destination is where a request or a socket leads.
type Destination struct {
	// Scheme is http, https, tcp or postgres.
	Scheme string
	Host   Host
	Port   uint16
}

// ParseDestination reads the scheme, host and port of a URL. Without a port it is the scheme's own.
func ParseDestination(origin *url.URL) (Destination, error) {
	host, err := ParseHost(origin.Hostname())
	if err != nil {
		return Destination{}, err
	}
	port := uint64(usualPorts[origin.Scheme])
	if origin.Port() != "" {
		if port, err = strconv.ParseUint(origin.Port(), 10, 16); err != nil {
			return Destination{}, errBadPort
		}
	}
	return Destination{origin.Scheme, host, uint16(port)}, nil
}

// hostPort returns the address to dial.
func (d Destination) hostPort() string {
	return net.JoinHostPort(d.Host.String(), strconv.Itoa(int(d.Port)))
}

// authority is like hostPort, but leaves out the scheme's own port.
func (d Destination) authority() string {
	return strings.TrimSuffix(d.hostPort(), ":"+strconv.Itoa(int(usualPorts[d.Scheme])))
}
