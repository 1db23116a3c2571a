package setting

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"strings"
	"testing"

	"github.com/runner/runner/internal/base/mention"
)

var (
	limit  = Size(Row{Name: "max-thing", Field: "Limits.MaxThing", Default: "1KiB"})
	secret = Define(Row{Name: "pair", Shape: Table, Redact: RedactValue}, ParseVariable)
)

func TestASettingIsWordedAsItWasGiven(t *testing.T) {
	message := "raise " + mention.Setting(limit.Name) + ", or pass " + mention.SettingWith(limit.Name, "2KiB") + "; the setting is yours"
	rows := []*Row{limit.Row}
	for origin, want := range map[Origin]string{
		FlagOrigin(limit.Row):                                  "raise --max-thing, or pass --max-thing 2KiB",
		{Source: FromVariable, Name: limit.Variable()}:         "raise RUNNER_MAX_THING, or pass RUNNER_MAX_THING=2KiB",
		{Source: FromFile, Name: "max-thing", File: "my.toml"}: "raise max-thing in my.toml, or pass max-thing in my.toml",
		{Source: FromGo, Name: limit.Field}:                    "raise Limits.MaxThing, or pass Limits.MaxThing",
	} {
		values := Values{limit.With(1, "1", Origin{Source: FromFlag, Name: "--earlier"}), limit.With(2, "2", origin)}
		if got := values.Wording().Or(AsFlags(rows)).Text(message); got != want+"; the setting is yours" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if got := AsFields(rows).Text(message); !strings.HasPrefix(got, "raise Limits.MaxThing,") {
		t.Errorf("without a value: %q", got)
	}
}

func TestAWordedErrorKeepsItsCausesApart(t *testing.T) {
	first := fmt.Errorf("%w; raise %s", fs.ErrPermission, mention.Setting(limit.Name))
	worded := AsFlags([]*Row{limit.Row}).Error(errors.Join(first, fs.ErrNotExist))
	parts := worded.(interface{ Unwrap() []error }).Unwrap()
	if parts[0].Error() != "permission denied; raise --max-thing" || parts[1] != fs.ErrNotExist || !errors.Is(worded, fs.ErrPermission) {
		t.Errorf("got %q", parts)
	}
}

func TestALogIsWordedButNotWhatAGuestWrote(t *testing.T) {
	var out strings.Builder
	text := mention.Setting(limit.Name)
	log := AsFlags([]*Row{limit.Row}).Logger(slog.New(slog.NewTextHandler(&out, nil))).With("module", "a")
	log.Warn("see "+text, "cause", errors.New(text), "backtrace", text, "text", text)
	if want := `msg="see --max-thing" module=a cause=--max-thing backtrace=--max-thing text="the setting max-thing"`; !strings.Contains(out.String(), want) {
		t.Errorf("got %s", out.String())
	}
}

func TestNoSecretIsShownOrRepeated(t *testing.T) {
	given := func(texts ...string) (all []Given) {
		for _, text := range texts {
			all = append(all, Given{Row: secret.Row, Text: text, Origin: FlagOrigin(secret.Row)})
		}
		return all
	}
	values, err := Parse(given("a=s3cret", "b=1", "a=later"), nil)
	if effective := values.Effective(secret.Row); err != nil || fmt.Sprint(len(effective), " ", effective[1].Shown, Merge(values, secret)) != "2 a=(hidden)[[a later] [b 1]]" {
		t.Errorf("got %v, %v", effective, err)
	}
	if _, err = Parse(given("a=1", "b:s3cret"), nil); fmt.Sprint(err) != "--pair: it is not KEY=VALUE (number 2 of 2)" {
		t.Errorf("got %v", err)
	}
	for text, want := range map[string]string{
		"redis://:s3cret@db:1/2?password=s3cret#s3cret": "redis://hidden@db:1/2?hidden", "http://s3cret@a": "http://hidden@a",
		"http://a:s3cret%@b": Hidden, "memory:": "memory:",
	} {
		if got := RedactURL(text); got != want {
			t.Errorf("%s: got %s", text, got)
		}
	}
}
