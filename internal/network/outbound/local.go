package outbound

import (
	"slices"
	"strings"
)

// SelfHost stands for an app's own routes, for a module that may chain. A request without a host means it too.
const SelfHost = "self.alt"

// LocalDomain follows a module's name in the host at which the other modules of its app reach it.
const LocalDomain = ".runner.internal"

// localDomains also has the one that guests written for Spin use.
var localDomains = []string{LocalDomain, ".spin.internal"}

// LocalTarget reports whether a host is one of the app's own, to which no chained request leaves the process. The module's
// name is empty for [SelfHost].
func LocalTarget(host string) (module string, isLocal bool) {
	if host = strings.TrimSuffix(strings.ToLower(host), "."); host == SelfHost {
		return "", true
	}
	for _, domain := range localDomains {
		if module, isLocal = strings.CutSuffix(host, domain); isLocal {
			return module, module != ""
		}
	}
	return host, false
}

// NamesLocalHost reports whether the rule is written for one or all of the app's own modules.
func (r Rule) NamesLocalHost() bool {
	name := r.host.name
	if r.isWildcard {
		name = "any." + name
	}
	_, isLocal := LocalTarget(name)
	return isLocal
}

// AllowsSelf reports whether a rule for HTTP names [SelfHost] or any host. Its scheme and port do not matter.
func AllowsSelf(rules []Rule) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool {
		return r.isForHTTP() && (r.host.name == SelfHost && !r.isWildcard || r.isForEveryHost())
	})
}
