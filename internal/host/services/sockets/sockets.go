// Package sockets is the service behind wasi:sockets, in 0.2 and 0.3. A guest can look up names and connect over TCP,
// where the rules of package outbound allow it. Binding, listening and UDP are always denied.
//
// A socket belongs to the request that opened it, and closes when that ends. The addresses that a guest has looked up
// belong to its instance, because it may remember them for a later request. Both versions share [tcpSocket] and
// [lookup], and only wrap them in their own kinds of stream.
package sockets

import (
	"slices"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
)

// Service is the sockets service.
var Service = wasi.Service{
	Settings:   []*setting.Row{outbound.AllowHost.Row},
	Interfaces: func() []wasi.Interface { return slices.Concat(p2Interfaces(), p3Interfaces()) },
	Start: func(setting.Values, wasi.Process) (wasi.Backend, error) {
		return wasi.Backend{Grant: func(module setting.Values) any { return grant{outbound.AllowHost.All(module)} }}, nil
	},
}

// A grant is where one module may connect.
type grant struct{ rules []outbound.Rule }

// Only a look-up holds memory of its own. Sockets are counted by [maxSockets], and no guest can get the others.
var (
	typeNetwork, typeResolveAddressStream                  = wasi.NewResourceType(0), wasi.NewResourceType(1 << 12)
	typeTCPSocket, typeAsyncTCPSocket                      = wasi.NewResourceType(0), wasi.NewResourceType(0)
	typeUDPSocket, typeAsyncUDPSocket                      = wasi.NewResourceType(0), wasi.NewResourceType(0)
	typeIncomingDatagramStream, typeOutgoingDatagramStream = wasi.NewResourceType(0), wasi.NewResourceType(0)
)

const socketsPerRequest, socketsPerCommand = 64, 4096

// maxSockets returns how many sockets the guest may have open at once.
func maxSockets(h *wasi.Host) int32 {
	if h.IsCommand() {
		return socketsPerCommand
	}
	return socketsPerRequest
}

// networkOf returns the instance's view of the network, which remembers the name that each address was found under.
func networkOf(h *wasi.Host) *outbound.Network {
	return wasi.ForInstance(h, func(h *wasi.Host) *outbound.Network { return outbound.NewNetwork(wasi.GrantOf[grant](h).rules) })
}

// failureReporter returns a function that logs why a host was not reached, and returns the guest's error. Any goroutine
// may call it.
func failureReporter(h *wasi.Host) func(host string, cause error) error {
	warn := h.Warner()
	return func(host string, cause error) error {
		code := errorCodeOf(cause)
		if cause == outbound.ErrDenied {
			warn("outgoing connection denied; allow it with "+mention.SettingWith(outbound.AllowHost.Name, "tcp://HOST:PORT"), "host", host)
		} else {
			warn("outgoing connection failed", "host", host, "code", string(code), "cause", cause)
		}
		return code
	}
}
