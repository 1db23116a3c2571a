package mention

import (
	"strings"
	"testing"
)

// asFlag words every setting as a flag, except the one called unknown.
func asFlag(name, example string) string {
	if name == "unknown" {
		return ""
	}
	return strings.TrimSpace("--" + name + " " + example)
}

func TestAMentionReadsWellBeforeAndAfterItIsReworded(t *testing.T) {
	for _, c := range []struct{ text, plain, reworded string }{
		{"raise " + Setting("max-memory"), "raise the setting max-memory", "raise --max-memory"},
		{Setting("offline") + " forbids it", "the setting offline forbids it", "--offline forbids it"},
		{"(" + Setting("a") + ", " + Setting("b-c") + ")", "(the setting a, the setting b-c)", "(--a, --b-c)"},
		{"a larger " + SettingOf("max-stack") + " helps", "a larger setting of max-stack helps", "a larger --max-stack helps"},
		{"use " + SettingWith("env", "NAME") + ".", "use the setting env = NAME.", "use --env NAME."},
		{SettingWith("net", "a.example:80") + "; or", "the setting net = a.example:80; or", "--net a.example:80; or"},
		{"see " + Setting("unknown"), "see the setting unknown", "see the setting unknown"},
		{"a resetting of clocks", "a resetting of clocks", "a resetting of clocks"},
	} {
		if c.text != c.plain {
			t.Errorf("the mention is %q, want %q", c.text, c.plain)
		}
		if got := Reword(c.text, asFlag); got != c.reworded {
			t.Errorf("%q is reworded as %q, want %q", c.text, got, c.reworded)
		}
	}
}
