package spin

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/route"
)

// ourHeaders matches the names that Describe sets. WSGI, PHP and their like take any punctuation for a hyphen.
var ourHeaders = lazy.Regexp(strings.ReplaceAll(
	`(?i)^spin-(full-url|path-info|matched-route|component-route|raw-component-route|base-path|client-addr|path-match-.*)$`, "-", "[^a-z0-9]"))

// Headers returns a describer for a module that is no component of a manifest, and has patterns all the same.
func Headers() route.Describer { return &Component{arguments: defaultArguments} }

// Describe tells a guest how its request has matched, in the headers that Spin sets, and removes any that the client has sent.
// The request must have the whole path as its Target.
func (c *Component) Describe(m route.Match, r *exchange.Request) {
	for name := range r.Header {
		if len(name) > len("spin-") && strings.EqualFold(name[:4], "spin") && ourHeaders().MatchString(name) {
			delete(r.Header, name)
		}
	}
	scheme := "http://"
	if r.TLS {
		scheme = "https://"
	}
	facts := [][2]string{
		{"Spin-Full-Url", scheme + cmp.Or(r.Authority, "localhost") + r.Target},
		{"Spin-Matched-Route", m.Pattern.Absolute},
		{"Spin-Component-Route", strings.TrimSuffix(m.Pattern.Text, "/...")},
		{"Spin-Raw-Component-Route", m.Pattern.Text},
		{"Spin-Base-Path", "/"},
		{"Spin-Client-Addr", net.JoinHostPort(cmp.Or(r.ClientIP, "0.0.0.0"), cmp.Or(r.ClientPort, "0"))},
	}
	for i, name := range m.Pattern.Parameters {
		facts = append(facts, [2]string{http.CanonicalHeaderKey("spin-path-match-" + strings.ReplaceAll(name, "_", "-")), m.Values[i]})
	}
	for _, fact := range facts {
		r.Header[fact[0]] = []string{fact[1]}
	}
	r.Header["Spin-Path-Info"] = []string{m.Rest}
	target := r.Target
	r.CGI = func() ([]string, map[string]string) { return c.forWAGI(m, target, facts) }
}

// forWAGI returns the arguments and the variables that Spin gives to a CGI script.
func (c *Component) forWAGI(m route.Match, target string, facts [][2]string) (args []string, variables map[string]string) {
	decoded, _ := url.PathUnescape(m.Rest)
	variables = map[string]string{
		"SCRIPT_NAME": strings.TrimSuffix(m.Pattern.Absolute, "/..."), "PATH_INFO": decoded, "PATH_TRANSLATED": decoded, "X_RAW_PATH_INFO": m.Rest,
	}
	for _, fact := range facts {
		variables["X"+strings.ToUpper(strings.ReplaceAll(strings.TrimPrefix(fact[0], "Spin"), "-", "_"))] = fact[1]
	}
	path, query, _ := strings.Cut(target, "?")
	line := strings.NewReplacer("${SCRIPT_NAME}", path, "${ARGS}", strings.ReplaceAll(query, "&", " ")).Replace(c.arguments)
	return strings.Split(line, " "), variables
}
