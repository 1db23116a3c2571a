package spin

import (
	"errors"
	"strings"

	"golang.org/x/net/idna"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/network/outbound"
)

var errNotAHost = errors.New("is not SCHEME://HOST[:PORT], such as https://api.example.com or *://*:*")

func (m *Manifest) readHosts(component tomldoc.Node) (hosts []template) {
	for _, n := range component.Get("allowed_outbound_hosts").Items() {
		t := m.readTemplate(n)
		if _, err := rulesFor(t.text); !strings.Contains(t.text, "{{") && (err != nil || t.text == "") {
			n.Refuse("the host %s %v", outbound.QuoteHost(t.text), errNotAHost)
		}
		hosts = append(hosts, t)
	}
	// This older key allows both schemes, and has no templates.
	for _, n := range component.Get("allowed_http_hosts").Items() {
		host := strings.TrimPrefix(strings.TrimPrefix(n.Text(), "https://"), "http://")
		if host == "insecure:allow-all" {
			host = "*:*"
		}
		if _, err := rulesFor("http://" + host); err != nil || host == "" {
			n.Refuse("the host %s is not HOST[:PORT]", outbound.QuoteHost(n.Text()))
		}
		hosts = append(hosts, template{"http://" + host, n.Origin()}, template{"https://" + host, n.Origin()})
	}
	return hosts
}

// rulesFor translates one of Spin's allowed hosts to ours. There are none for a host that a variable has
// left empty, nor for the schemes of those of Spin's clients that runner lacks.
func rulesFor(text string) (rules []outbound.Rule, _ error) {
	scheme, rest, found := strings.Cut(strings.TrimSpace(text), "://")
	if text == "" || rest == "" && (scheme == "http" || scheme == "https") {
		return nil, nil
	}
	if port, isSelf := strings.CutPrefix(rest, "self"); isSelf && (port == "" || port[0] == ':' || port == "/") {
		rest = outbound.SelfHost + port
	}
	var texts []string
	switch scheme {
	case "http", "https", "tcp":
		texts = []string{scheme + "://" + rest}
	case "*":
		texts = []string{"*://" + rest, "tcp://" + rest, "postgres://" + rest}
	case "postgres", "postgresql":
		// One that cannot be read allows nothing, and does not keep the app's other components from being served.
		if _, err := outbound.ParseRule(text); err == nil {
			texts = []string{text}
		}
	default:
		found = found && scheme != "" && strings.Trim(scheme, "abcdefghijklmnopqrstuvwxyz") == ""
	}
	for _, text := range texts {
		rule, err := outbound.ParseRule(text)
		rules, found = append(rules, rule), found && err == nil
	}
	if !found {
		return nil, errNotAHost
	}
	return rules, nil
}

// ruleHost finds the name in an allowed host, without its scheme, wildcard and port.
var ruleHost = lazy.Regexp(`://(?:\*\.?|\[)?([0-9a-f:]*:[0-9a-f:.]*\]|[^:/]*)`)

// SecretHosts returns what must be kept out of the component's log: each allowed host that is made with a secret
// variable, and each secret itself, since the guest may put one in a host that is not allowed.
func (c *Component) SecretHosts(values Values) (secrets []outbound.SecretHost) {
	add := func(text, shown string) {
		encoded, _ := idna.Lookup.ToASCII(text)
		secrets = append(secrets, outbound.SecretHost{Text: strings.ToLower(text), Shown: shown})
		if encoded != "" {
			secrets = append(secrets, outbound.SecretHost{Text: encoded, Shown: shown})
		}
	}
	for _, host := range c.hosts {
		filled, shown := host.fill(values.of), host.fill(values.shown)
		if parts := ruleHost().FindStringSubmatch(strings.ToLower(strings.TrimSpace(filled))); parts != nil && filled != shown {
			add(strings.TrimRight(parts[1], "]."), shown)
		}
	}
	for _, name := range values.secrets() {
		add(values.of(name), values.shown(name))
	}
	return secrets
}
