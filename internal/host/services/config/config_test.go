package config

import (
	"errors"
	"fmt"
	"testing"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func TestAGuestReadsOnlyWhatItWasGranted(t *testing.T) {
	grants := wasitest.Grant(t, Service, "config-var=b=first", "config-var=b=x=y", "config-var=empty=", "config-env=a=FROM_PROCESS")
	grants.Env = [][2]string{{"variable", "1"}}
	h, _ := wasitest.Begin(t, grants)
	for key, want := range map[string]wit.Option[string]{
		"a": wit.Some("inherited"), "b": wit.Some("x=y"), "empty": wit.Some(""), "FROM_PROCESS": {}, "variable": {},
	} {
		if got, err := configGet(h, key); got != want || err != nil {
			t.Errorf("%s: got %v and %v", key, got, err)
		}
	}
	if got := fmt.Sprint(wasi.GrantOf[grant](h)); got != "[[a inherited] [b x=y] [empty ]]" {
		t.Errorf("all of them are %s", got)
	}
}

func TestSpinTellsAnInvalidNameFromAnUndefinedOne(t *testing.T) {
	h, _ := wasitest.Begin(t, wasitest.Grant(t, Service, "config-var=Granted=yes"))
	if got, err := getVariable(h, "Granted"); got != "yes" || err != nil {
		t.Errorf("got %q and %v", got, err)
	}
	for name, want := range map[string]string{
		"a_2": "undefined", "": "invalid-name", "Upper": "invalid-name", "2a": "invalid-name", "a__b": "invalid-name", "a_": "invalid-name",
	} {
		if _, err := getVariable(h, name); !errors.Is(err, wasi.Fail[variableError](want, name)) {
			t.Errorf("%q: got %v, want %s", name, err, want)
		}
	}
}

func TestOnlyAVariableThatIsSetCanBeInherited(t *testing.T) {
	for text, isValid := range map[string]bool{"a=FROM_PROCESS": true, "a=UNSET": false, "FROM_PROCESS": false} {
		if _, err := inherit(setting.Given{Row: FromEnv.Row, Text: text, Env: wasitest.Process().Env}); (err == nil) != isValid {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
