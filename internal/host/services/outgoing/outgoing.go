// Package outgoing is the service that sends guests' HTTP requests: wasi:http/outgoing-handler in 0.2, and
// wasi:http/client in 0.3. It decides where a request may go and logs those that fail. Package outbound has the rules and
// the connections, and package exchange moves the bodies and charges them to the guest's budget.
//
// No two modules share a connection. A guest's requests are cancelled when the request that it is answering ends.
package outgoing

import (
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/p2"
	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
)

// Service is the service for outgoing HTTP.
var Service = wasi.Service{Settings: []*setting.Row{outbound.AllowHost.Row, Chaining.Row, Proxy.Row}, Interfaces: interfaces, Start: start}

// Chaining lets the rules of a module reach the other modules of its app. It is a setting of its own, so that a wildcard
// which was written for the internet does not also open the private modules.
var Chaining = setting.Switch(setting.Row{
	Name: "chaining", Field: "Chaining", Places: setting.ForModule,
	Help: "let a guest reach the app's modules at NAME.runner.internal, and its routes at self.alt, if allow-host covers that host",
})

// Proxy is the setting for a proxy. Its value is nil without one.
var Proxy = setting.DefineText(setting.Row{
	Name: "outbound-proxy", Field: "OutboundProxy", Places: setting.ForApp, Redact: setting.RedactURL,
	Help: "send guests' requests through the proxy at `URL`",
}, outbound.ParseProxy)

func interfaces() []wasi.Interface {
	return []wasi.Interface{
		{Name: "wasi:http/outgoing-handler" + p2.Release, Functions: map[string]any{"handle": p2.OutgoingHandler(send)}},
		{Name: "wasi:http/client" + p3.Release, Functions: map[string]any{"send": p3.ClientSend(send)}},
	}
}

// A grant is where one module may send requests, and the connections that only it uses.
type grant struct {
	rules  []outbound.Rule
	client *outbound.Client
}

func start(app setting.Values, _ wasi.Process) (wasi.Backend, error) {
	client := outbound.NewClient(Proxy.In(app))
	return wasi.Backend{
		Grant: func(module setting.Values) any { return &grant{outbound.AllowHost.All(module), client.Separate()} },
		Close: client.Close,
	}, nil
}
