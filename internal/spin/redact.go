package spin

import (
	"context"
	"log/slog"
	"slices"
	"strings"

	"golang.org/x/net/idna"

	"github.com/runner/runner/internal/lazy"
)

// A SecretHost is text that must not be logged as a part of a host, with what is logged in the place of such a host.
type SecretHost struct{ text, shown string }

// ruleHost finds the name in an allowed host, without its scheme, wildcard and port.
var ruleHost = lazy.Regexp(`://(?:\*\.?|\[)?([0-9a-f:]*:[0-9a-f:.]*\]|[^:/]*)`)

// SecretHosts returns what [Redact] must keep out of the component's log: each allowed host that is made with a secret
// variable, and each secret itself, since the guest may put one in a host that is not allowed.
func (c *Component) SecretHosts(values Values) (secrets []SecretHost) {
	add := func(text, shown string) {
		encoded, _ := idna.Lookup.ToASCII(text)
		secrets = append(secrets, SecretHost{strings.ToLower(text), shown})
		if encoded != "" {
			secrets = append(secrets, SecretHost{encoded, shown})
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

// Redact returns a logger for a component's requests. A record about a secret host gets the manifest's template as its
// host, and loses its cause, which may repeat the name or give its address.
func Redact(log *slog.Logger, secrets []SecretHost) *slog.Logger {
	if secrets == nil {
		return log
	}
	return slog.New(redactor{log.Handler(), secrets})
}

type redactor struct {
	slog.Handler
	secrets []SecretHost
}

func (r redactor) WithAttrs(attributes []slog.Attr) slog.Handler {
	return redactor{r.Handler.WithAttrs(attributes), r.secrets}
}

func (r redactor) WithGroup(name string) slog.Handler {
	return redactor{r.Handler.WithGroup(name), r.secrets}
}

func (r redactor) Handle(ctx context.Context, record slog.Record) error {
	at := -1
	for attribute := range record.Attrs {
		if attribute.Key == "host" {
			host := strings.ToLower(attribute.Value.String())
			at = slices.IndexFunc(r.secrets, func(secret SecretHost) bool { return strings.Contains(host, secret.text) })
		}
	}
	if at < 0 {
		return r.Handler.Handle(ctx, record)
	}
	redacted := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attribute := range record.Attrs {
		switch attribute.Key {
		case "host":
			redacted.AddAttrs(slog.String("host", r.secrets[at].shown))
		case "cause":
		default:
			redacted.AddAttrs(attribute)
		}
	}
	return r.Handler.Handle(ctx, redacted)
}
