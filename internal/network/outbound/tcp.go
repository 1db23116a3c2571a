package outbound

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	tcpScheme = "tcp"
	// maxRemembered bounds the addresses that one guest's look-ups have given.
	maxRemembered = 1024
)

// ErrDenied says that no rule allows a name or an address.
var ErrDenied = errors.New("no tcp:// rule allows it")

// AllowsTCP reports whether any rule is for sockets.
func AllowsTCP(rules []Rule) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.scheme == tcpScheme })
}

// A Network is what one guest can reach with sockets. It is safe for concurrent use.
//
// A socket is given an address, and rules mostly have names. So it remembers which
// names an address has come from. It never uses the proxy, which is for HTTP.
type Network struct {
	rules  []Rule
	lookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)

	mu    sync.Mutex
	found []lookedUp // oldest first
}

type lookedUp struct {
	name    Host
	address netip.Addr
}

// NewNetwork passes over the rules that are for HTTP.
func NewNetwork(rules []Rule) *Network {
	rules = slices.DeleteFunc(slices.Clone(rules), func(r Rule) bool { return r.scheme != tcpScheme })
	return &Network{rules: rules, lookUp: net.DefaultResolver.LookupNetIP}
}

// Allows reports whether a name may be looked up.
func (n *Network) Allows(name Host) bool { return n.reachOfName(name) != Nowhere }

func (n *Network) reachOfName(name Host) (reach Reach) {
	for _, rule := range n.rules {
		reach = max(reach, rule.reachOf(name))
	}
	return reach
}

// Resolve returns the addresses of a name that the guest may dial. Under a wildcard it does not even learn of private ones.
func (n *Network) Resolve(ctx context.Context, name Host) ([]netip.Addr, error) {
	reach := n.reachOfName(name)
	if reach == Nowhere {
		return nil, ErrDenied
	}
	all, err := n.lookUp(ctx, "ip", name.String())
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	var allowed []netip.Addr
	for _, address := range all {
		entry := lookedUp{name, address.Unmap().WithZone("")}
		if !reach.covers(entry.address) || slices.Contains(allowed, entry.address) {
			continue
		}
		allowed = append(allowed, entry.address)
		n.found = append(slices.DeleteFunc(n.found, func(old lookedUp) bool { return old == entry }), entry)
	}
	if n.found = slices.Delete(n.found, 0, max(len(n.found)-maxRemembered, 0)); allowed == nil {
		return nil, ErrProhibited
	}
	return allowed, nil
}

func (r Reach) covers(address netip.Addr) bool {
	return r == Anywhere || r == PublicOnly && IsPublic(address)
}

// reachOf goes by the address itself, and by the names that it has come from.
func (n *Network) reachOf(to netip.AddrPort) Reach {
	reach := Decide(n.rules, Destination{tcpScheme, hostAt(to.Addr()), to.Port()})
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, entry := range n.found {
		if entry.address == to.Addr() {
			reach = max(reach, Decide(n.rules, Destination{tcpScheme, entry.name, to.Port()}))
		}
	}
	return reach
}

// check also allows the address that a named host has now, which the guest need not have looked up.
func (n *Network) check(ctx context.Context, to netip.AddrPort) error {
	reach := n.reachOf(to)
	for _, rule := range n.rules {
		namesAHost := rule.host.name != "" && !rule.isWildcard
		if !reach.covers(to.Addr()) && namesAHost && rule.matchesPort(Destination{Scheme: tcpScheme, Port: to.Port()}) {
			_, _ = n.Resolve(ctx, rule.host)
			reach = n.reachOf(to)
		}
	}
	switch {
	case reach.covers(to.Addr()):
		return nil
	case reach == PublicOnly:
		return ErrProhibited
	}
	return ErrDenied
}

// Dial calls configure with the socket before it connects.
func (n *Network) Dial(ctx context.Context, to netip.AddrPort, configure func(fd uintptr)) (*net.TCPConn, error) {
	if err := n.check(ctx, to); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: time.Minute, KeepAlive: -1, Control: func(_, _ string, socket syscall.RawConn) error { return socket.Control(configure) }}
	return dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, to)
}
