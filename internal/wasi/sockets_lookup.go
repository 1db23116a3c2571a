package wasi

import (
	"context"
	"net/netip"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/outbound"
)

const maxHostName = 254

var hostName = lazy.Regexp(`^[\w-]{1,63}(\.[\w-]{1,63})*\.?$`)

// A Lookup finds the addresses of a name. It is an [Event].
type Lookup struct {
	call *exchange.AsyncCall // nil once it has ended
	// These are the call's until then.
	Addresses []IPAddress
	Err       error
}

func (h *Host) network() *outbound.Network {
	if h.reachable == nil {
		h.reachable = outbound.NewNetwork(h.Grants.Hosts)
	}
	return h.reachable
}

// LookUp gives an address back as it is, whatever the rules say. Python asks for one in this way.
func (h *Host) LookUp(name string) (*Lookup, error) {
	if len(name) > 4*maxHostName {
		return nil, errInvalidArgument
	}
	if address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(name, "["), "]")); err == nil && address.Zone() == "" {
		return &Lookup{Addresses: []IPAddress{ipAddressOf(address)}}, nil
	}
	if len(name) != utf8.RuneCountInString(name) {
		name, _ = idna.Lookup.ToASCII(name)
	}
	if len(name) > maxHostName || !hostName().MatchString(name) {
		return nil, errInvalidArgument
	}
	network, report := h.network(), h.socketFailures()
	if !network.Allows(name) {
		return nil, report(name, outbound.ErrDenied)
	}
	l := &Lookup{}
	l.call = h.NewAsyncCall(requestCost, func(ctx context.Context) {
		found, err := network.Resolve(ctx, name)
		if err != nil && ctx.Err() == nil {
			l.Err = report(name, err)
		} else if err != nil {
			l.Err = errUnknown
		}
		for _, address := range found {
			l.Addresses = append(l.Addresses, ipAddressOf(address))
		}
	})
	return l, nil
}

// Ready reports whether the look-up has ended.
func (l *Lookup) Ready() bool {
	if l.call != nil && l.call.IsDone() {
		l.call = nil
	}
	return l.call == nil
}

// Drop cancels it.
func (l *Lookup) Drop() {
	if l.call != nil {
		l.call.Cancel()
	}
}

// socketFailures returns a function, for any goroutine, that logs why a host was not reached and returns the guest's error.
func (h *Host) socketFailures() func(host string, cause error) error {
	log, requestID := h.output.log.failures, h.output.requestID
	advice := h.Grants.Advise("--allow-host tcp://HOST:PORT", "allowed_outbound_hosts")
	return func(host string, cause error) error {
		code := SocketErrorCode(cause)
		if cause == outbound.ErrDenied {
			log.Warn("outgoing connection denied; allow it with "+advice, "request", requestID, "host", host)
		} else {
			log.Warn("outgoing connection failed", "request", requestID, "host", host, "code", string(code), "cause", cause)
		}
		return code
	}
}
