package spin

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/runner/runner/internal/network/outbound"
)

func TestSecretHostsStayOutOfTheLog(t *testing.T) {
	for _, c := range []struct{ template, secret, host, want string }{
		{"https://{{ s }}.example.com", "Token", "https://TOKEN.example.com", `host="https://{{ s }}.example.com"`},
		{"{{ s }}", "https://hook.example.com:8443/", "hook.example.com", `host="{{ s }}"`},
		{"{{ s }}", "https://*.inner.example.com", "https://a.inner.example.com", `host="{{ s }}"`},
		{"tcp://{{ s }}", "[fd00::1]:5432", "[fd00::1]:5432", `host="tcp://{{ s }}"`},
		{"tcp://db:{{ s }}", "5432", "db:5432", `host="tcp://db:{{ s }}"`},
		{"https://{{ s }}.example", "bücher", "https://xn--bcher-kva.example", `host="https://{{ s }}.example"`},
		{"https://example.com", "token", "https://token.other.example", `host="{{ s }}"`},
		{"https://{{ s }}.example.com", "token", "https://plain.example.com", "host=https://plain.example.com cause=why"},
		{"{{ s }}", "", "https://plain.example.com", "host=https://plain.example.com cause=why"},
	} {
		app := parsed(t, "spin.toml", oneComponent+"allowed_outbound_hosts = ['"+c.template+"']\n[variables]\ns = { required = true, secret = true }")
		values, err := app.resolve(lookIn([][2]string{{"s", c.secret}}), nil)
		equal(t, "the error", err, nil)
		var out strings.Builder
		log := outbound.Redact(slog.New(slog.NewTextHandler(&out, nil)), app.Components[0].SecretHosts(values))
		log.With("module", "a").Warn("failed", "host", c.host, "cause", "why", "code", 1)
		_, got, _ := strings.Cut(out.String(), "msg=failed ")
		equal(t, c.host, got, "module=a "+c.want+" code=1\n")
	}
}
