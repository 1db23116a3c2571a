package wasi

import (
	"context"
	"strings"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/outbound"
)

const (
	// maxAddresses bounds what a guest learns of one name.
	maxAddresses = 32
	// lookupCost stands for the name and those addresses.
	lookupCost = 3 << 10
)

// A Lookup finds the addresses of a name. It is an [Event].
type Lookup struct {
	call   *exchange.AsyncCall // nil once it has ended
	charge exchange.Charge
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
	host, err := outbound.ParseHost(strings.TrimSuffix(strings.TrimPrefix(name, "["), "]"))
	if address := host.Address(); address.IsValid() {
		return &Lookup{Addresses: []IPAddress{ipAddressOf(address)}}, nil
	}
	if err != nil || strings.ContainsAny(name, "[]") {
		return nil, errInvalidArgument
	}
	network, report := h.network(), h.socketFailures()
	if !network.Allows(host) {
		return nil, report(host.String(), outbound.ErrDenied)
	}
	l := &Lookup{charge: h.Budget.Overhead()}
	l.charge.Set(lookupCost)
	l.call = h.NewAsyncCall(exchange.AsyncWork{Run: func(ctx context.Context, _ *exchange.Charge) {
		found, err := network.Resolve(ctx, host)
		if err != nil && ctx.Err() == nil {
			l.Err = report(host.String(), err)
		} else if err != nil {
			l.Err = errUnknown
		}
		for _, address := range found[:min(len(found), maxAddresses)] {
			l.Addresses = append(l.Addresses, ipAddressOf(address))
		}
	}})
	return l, nil
}

// Ready reports whether the look-up has ended.
func (l *Lookup) Ready() bool {
	if l.call != nil {
		if _, isDone := l.call.IsDone(); isDone {
			l.call = nil
		}
	}
	return l.call == nil
}

// Drop cancels it, if it has not ended, and ends its charge.
func (l *Lookup) Drop() {
	if l.call != nil {
		l.call.Cancel()
	}
	l.charge.Release()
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
