package outbound

import (
	"net/netip"
	"slices"
	"sync"
)

// notPublic holds the special-purpose ranges that netip has no predicate for.
var notPublic = sync.OnceValue(func() (ranges []netip.Prefix) {
	for _, text := range []string{
		"0.0.0.0/8",      // this network
		"100.64.0.0/10",  // carrier-grade NAT, and some clouds' metadata
		"192.0.0.0/24",   // protocol assignments
		"198.18.0.0/15",  // benchmarking
		"240.0.0.0/4",    // reserved
		"::/96",          // IPv4-compatible
		"64:ff9b:1::/48", // local NAT64
		"2001::/32",      // Teredo
		"fec0::/10",      // site-local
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
	return addr.IsGlobalUnicast() && !addr.IsPrivate() &&
		!slices.ContainsFunc(notPublic(), func(p netip.Prefix) bool { return p.Contains(addr) })
}
