package setting

import (
	"context"
	"log/slog"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/mention"
)

// A Wording says how the user knows a setting, given its name and perhaps an example of a value. It returns "" for a
// setting that it cannot word. Libraries only mention a setting, with package mention, and a Wording then rewrites their
// errors and log records.
type Wording func(name, example string) string

// Word returns the setting as it is written at this origin.
func (o Origin) Word(example string) string {
	switch {
	case o.Source == FromFile:
		return o.Name + " in " + o.File
	case example == "" || o.Source == FromGo:
		return o.Name
	case o.Source == FromVariable:
		return o.Name + "=" + example
	}
	return o.Name + " " + example
}

// Wording words each setting that was given in the way that its last value was, since that is the one to change.
func (v Values) Wording() Wording {
	return func(name, example string) string {
		for _, value := range slices.Backward(v) {
			if value.Row.Name == name {
				return value.Origin.Word(example)
			}
		}
		return ""
	}
}

// AsFlags words each of the rows as its flag.
func AsFlags(rows []*Row) Wording {
	return wordingOf(rows, func(row *Row, example string) string { return FlagOrigin(row).Word(example) })
}

// AsFields words each of the rows as its Go field, if it has one.
func AsFields(rows []*Row) Wording {
	return wordingOf(rows, func(row *Row, _ string) string { return row.Field })
}

// wordingOf leaves all other names alone, since a guest's own text may hold the same phrase by chance.
func wordingOf(rows []*Row, word func(row *Row, example string) string) Wording {
	return func(name, example string) string {
		if at := slices.IndexFunc(rows, func(row *Row) bool { return row.Name == name }); at >= 0 {
			return word(rows[at], example)
		}
		return ""
	}
}

// Or returns a wording that asks fallback about the settings that w cannot word.
func (w Wording) Or(fallback Wording) Wording {
	return func(name, example string) string {
		if worded := w(name, example); worded != "" {
			return worded
		}
		return fallback(name, example)
	}
}

// Text rewrites the mentions in a message.
func (w Wording) Text(message string) string { return mention.Reword(message, w) }

// Error returns an error that wraps err and has its mentions rewritten. One without mentions is returned as it is.
func (w Wording) Error(err error) error {
	if err == nil {
		return nil
	}
	text := err.Error()
	worded := w.Text(text)
	if worded == text {
		return err
	}
	// The command line prints each of several joined errors on a line of its own, so they must stay apart.
	if joined, isJoined := err.(interface{ Unwrap() []error }); isJoined && strings.Contains(text, "\n") {
		parts := slices.Clone(joined.Unwrap())
		for i, part := range parts {
			parts[i] = w.Error(part)
		}
		return wordedErrors{worded, parts}
	}
	return wordedError{worded, err}
}

type wordedError struct {
	text  string
	cause error
}

func (e wordedError) Error() string { return e.text }
func (e wordedError) Unwrap() error { return e.cause }

type wordedErrors struct {
	text   string
	causes []error
}

func (e wordedErrors) Error() string   { return e.text }
func (e wordedErrors) Unwrap() []error { return e.causes }

// Logger returns a logger that rewrites the mentions in a record's message, error, cause and backtrace. Other
// attributes are left alone, because they hold what guests and clients have written.
func (w Wording) Logger(log *slog.Logger) *slog.Logger { return slog.New(rewording{log.Handler(), w}) }

type rewording struct {
	slog.Handler
	wording Wording
}

// Unwrap lets others find out what kind of handler writes the records.
func (r rewording) Unwrap() slog.Handler { return r.Handler }

func (r rewording) WithAttrs(attributes []slog.Attr) slog.Handler {
	return rewording{r.Handler.WithAttrs(attributes), r.wording}
}

func (r rewording) WithGroup(name string) slog.Handler {
	return rewording{r.Handler.WithGroup(name), r.wording}
}

func (r rewording) Handle(ctx context.Context, record slog.Record) error {
	if record.Level < slog.LevelWarn { // Advice comes only with a problem, and the access log must stay cheap.
		return r.Handler.Handle(ctx, record)
	}
	worded := slog.NewRecord(record.Time, record.Level, r.wording.Text(record.Message), record.PC)
	for attribute := range record.Attrs {
		if attribute.Key == "error" || attribute.Key == "cause" || attribute.Key == "backtrace" {
			switch value := attribute.Value.Any().(type) {
			case string:
				attribute.Value = slog.StringValue(r.wording.Text(value))
			case error:
				attribute.Value = slog.AnyValue(r.wording.Error(value))
			}
		}
		worded.AddAttrs(attribute)
	}
	return r.Handler.Handle(ctx, worded)
}
