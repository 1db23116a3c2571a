package outbound

import (
	"net/netip"
	"slices"
	"sync"
)

// notPublic holds the ranges that IANA's special-purpose registries do not call globally reachable, but for those that
// netip has a predicate for. The two blocks of protocol assignments count whole, although they have a few anycast
// addresses: those lead to the nearest router that answers, which may be inside the network.
var notPublic = sync.OnceValue(func() (ranges []netip.Prefix) {
	for _, text := range []string{
		"0.0.0.0/8",       // this network
		"100.64.0.0/10",   // carrier-grade NAT, and some clouds' metadata
		"192.0.0.0/24",    // protocol assignments
		"192.0.2.0/24",    // documentation
		"192.88.99.0/24",  // 6to4 relays
		"198.18.0.0/15",   // benchmarking
		"198.51.100.0/24", // documentation
		"203.0.113.0/24",  // documentation
		"240.0.0.0/4",     // reserved
		"2001::/23",       // protocol assignments, with Teredo and benchmarking
		"2001:db8::/32",   // documentation
		"3ffe::/16",       // the former 6bone
		"3fff::/20",       // documentation
	} {
		ranges = append(ranges, netip.MustParsePrefix(text))
	}
	return ranges
})

// IsPublic reports whether a wildcard may reach addr.
func IsPublic(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	// These two carry an IPv4 address, which is where the packets end up.
	switch raw := addr.As16(); {
	case netip.MustParsePrefix("64:ff9b::/96").Contains(addr):
		addr = netip.AddrFrom4([4]byte(raw[12:]))
	case netip.MustParsePrefix("2002::/16").Contains(addr):
		addr = netip.AddrFrom4([4]byte(raw[2:]))
	}
	// IANA gives out IPv6 addresses only from this block. All the rest is reserved or has a special purpose.
	if addr.Is6() && !netip.MustParsePrefix("2000::/3").Contains(addr) {
		return false
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() &&
		!slices.ContainsFunc(notPublic(), func(p netip.Prefix) bool { return p.Contains(addr) })
}
