package outbound

import (
	"context"
	"log/slog"
	"slices"
	"strings"
)

// A SecretHost is text that must not be logged as a part of a host, with what is logged in the place of such a host.
type SecretHost struct{ Text, Shown string }

// Redact returns a logger for a module's requests. A record about a secret host gets that secret's Shown as its
// host, and loses its cause, which may repeat the name or give its address.
func Redact(log *slog.Logger, secrets []SecretHost) *slog.Logger {
	if secrets == nil {
		return log
	}
	return slog.New(redactor{log.Handler(), secrets})
}

// ShownHost returns a host as it may be shown.
func ShownHost(host string, secrets []SecretHost) (shown string, isSecret bool) {
	lower := strings.ToLower(host)
	if at := slices.IndexFunc(secrets, func(secret SecretHost) bool { return strings.Contains(lower, secret.Text) }); at >= 0 {
		return secrets[at].Shown, true
	}
	return host, false
}

type redactor struct {
	slog.Handler
	secrets []SecretHost
}

// Unwrap lets others find out what kind of handler writes the records.
func (r redactor) Unwrap() slog.Handler { return r.Handler }

func (r redactor) WithAttrs(attributes []slog.Attr) slog.Handler {
	return redactor{r.Handler.WithAttrs(attributes), r.secrets}
}

func (r redactor) WithGroup(name string) slog.Handler {
	return redactor{r.Handler.WithGroup(name), r.secrets}
}

func (r redactor) Handle(ctx context.Context, record slog.Record) error {
	var shown string
	var isSecret bool
	for attribute := range record.Attrs {
		if attribute.Key == "host" {
			shown, isSecret = ShownHost(attribute.Value.String(), r.secrets)
		}
	}
	if !isSecret {
		return r.Handler.Handle(ctx, record)
	}
	redacted := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attribute := range record.Attrs {
		switch attribute.Key {
		case "host":
			redacted.AddAttrs(slog.String("host", shown))
		case "cause":
		default:
			redacted.AddAttrs(attribute)
		}
	}
	return r.Handler.Handle(ctx, redacted)
}
