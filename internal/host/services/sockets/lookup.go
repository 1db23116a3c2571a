package sockets

import (
	"context"
	"strings"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
)

const (
	// maxAddresses bounds what a guest learns of one name.
	maxAddresses = 32
	// lookupCost stands for the name and those addresses.
	lookupCost = 3 << 10
)

// A lookup finds the addresses of a name. It is an [wasi.Event].
type lookup struct {
	call   *exchange.AsyncCall // nil once it has ended
	charge exchange.Charge
	// These are the call's until then.
	Addresses []ipAddress
	Err       error
}

// lookUp starts to find the addresses of a name. A name that is an address already is given back as it is, whatever the
// rules say, because Python asks for those too.
func lookUp(h *wasi.Host, name string) (*lookup, error) {
	host, err := outbound.ParseHost(strings.TrimSuffix(strings.TrimPrefix(name, "["), "]"))
	if address := host.Address(); address.IsValid() {
		return &lookup{Addresses: []ipAddress{ipAddressOf(address)}}, nil
	}
	if err != nil || strings.ContainsAny(name, "[]") {
		return nil, errInvalidArgument
	}
	network, report := networkOf(h), failureReporter(h)
	if !network.Allows(host) {
		return nil, report(host.String(), outbound.ErrDenied)
	}
	l := &lookup{charge: h.Budget.Overhead()}
	l.charge.Set(lookupCost)
	l.call = h.NewAsyncCall(exchange.AsyncWork{Subject: "a name to be looked up", Run: func(ctx context.Context, _ *exchange.Charge) {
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
func (l *lookup) Ready() bool {
	if l.call != nil {
		if _, isDone := l.call.IsDone(); isDone {
			l.call = nil
		}
	}
	return l.call == nil
}

// Drop cancels it, if it has not ended, and ends its charge.
func (l *lookup) Drop() {
	if l.call != nil {
		l.call.Cancel()
	}
	l.charge.Release()
}
