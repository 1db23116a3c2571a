package outbound

import (
	"slices"
	"strings"
)

// The hosts at which the components of a Spin app reach each other. No request to one leaves the process.
const (
	// SelfHost stands for the app's own routes. A request without a host means it too.
	SelfHost = "self.alt"
	// chainingSuffix follows the name of a component.
	chainingSuffix = ".spin.internal"
)

// LocalTarget reports whether a host is one of the app's own. The component's name is empty for [SelfHost].
func LocalTarget(host string) (component string, isLocal bool) {
	if host = strings.TrimSuffix(strings.ToLower(host), "."); host == SelfHost {
		return "", true
	}
	component, isLocal = strings.CutSuffix(host, chainingSuffix)
	return component, isLocal && component != ""
}

// AllowsSelf reports whether a rule for HTTP names [SelfHost] or any host. Its scheme and port do not matter.
func AllowsSelf(rules []Rule) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool {
		return r.scheme != tcpScheme && (r.host.name == SelfHost && !r.isWildcard || r.isForEveryHost())
	})
}
