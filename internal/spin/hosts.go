package spin

import (
	"errors"
	"strings"

	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/setting"
)

var errNotAHost = errors.New("is not SCHEME://HOST[:PORT], such as https://api.example.com or *://*:*")

func (a *App) readHosts(component node) (hosts []template) {
	for _, n := range component.get("allowed_outbound_hosts").items() {
		t := a.readTemplate(n)
		if _, err := rulesFor(t.text); !strings.Contains(t.text, "{{") && (err != nil || t.text == "") {
			n.refuse("the host %s %v", setting.QuoteHost(t.text), errNotAHost)
		}
		hosts = append(hosts, t)
	}
	// This older key allows both schemes, and has no templates.
	for _, n := range component.get("allowed_http_hosts").items() {
		host := strings.TrimPrefix(strings.TrimPrefix(n.text(), "https://"), "http://")
		if host == "insecure:allow-all" {
			host = "*:*"
		}
		if _, err := rulesFor("http://" + host); err != nil || host == "" {
			n.refuse("the host %s is not HOST[:PORT]", setting.QuoteHost(n.text()))
		}
		hosts = append(hosts, template{"http://" + host, n.position()}, template{"https://" + host, n.position()})
	}
	return hosts
}

// rulesFor translates one of Spin's allowed hosts to ours. There are none for a host that a variable has
// left empty, nor for the schemes of Spin's own database clients, which runner lacks.
func rulesFor(text string) (rules []string, _ error) {
	scheme, rest, found := strings.Cut(strings.TrimSpace(text), "://")
	if text == "" || rest == "" && (scheme == "http" || scheme == "https") {
		return nil, nil
	}
	if port, isSelf := strings.CutPrefix(rest, "self"); isSelf && (port == "" || port[0] == ':' || port == "/") {
		rest = outbound.SelfHost + port
	}
	switch scheme {
	case "http", "https", "tcp":
		rules = []string{scheme + "://" + rest}
	case "*":
		rules = []string{"*://" + rest, "tcp://" + rest}
	default:
		found = found && scheme != "" && strings.Trim(scheme, "abcdefghijklmnopqrstuvwxyz") == ""
	}
	for _, rule := range rules {
		_, err := outbound.ParseRule(rule)
		found = found && err == nil
	}
	if !found {
		return nil, errNotAHost
	}
	return rules, nil
}
