package rebuild

import (
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/runner/runner/internal/develop/sources"
)

// Each letter is a change to one file, and the verdicts say whether each was taken for a save.
//
//	i  while no build runs           b  during a build that has started since the last change
//	n  like b, and the file is new   s  like b, with the same content
//	d  while a build is being ended  .  no change, but every module settles
func TestHowSavesAreToldFromOutput(t *testing.T) {
	for events, want := range map[string]string{
		"iii":           "yyy",
		"nbb.bi":        "---.-y",
		"ssss":          "----",
		"bbbb":          "yy--",
		"bdbdbb":        "yyyy--",
		"bb.bb.bb":      "yy.yy.yy",
		"bbibbibb":      "yyyyyyyy",
		"ibbbbbbbbb":    "yyyyyyyy--",
		"bbbibbb":       "yy-yyy-",
		"ibbbbbbbibbbb": "yyyyyyyyyyyyy",
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBlame(slog.New(slog.DiscardHandler))
			b.files["file"] = &history{exists: true}
			var got strings.Builder
			for _, event := range events {
				time.Sleep(time.Second)
				if event == '.' {
					b.acquit()
					got.WriteRune(event)
					continue
				}
				w := witness{anyRuns: event != 'i'}
				if strings.ContainsRune("bns", event) {
					w.latestStart, w.latestStartNearby = time.Now(), time.Now()
				}
				isSave, _ := b.judge(change{"file", event == 'n', event == 's'}, w)
				got.WriteString(map[bool]string{true: "y", false: "-"}[isSave])
			}
			if got.String() != want {
				t.Errorf("%s: got %s, want %s", events, &got, want)
			}
		})
	}
}

func TestNewRulesHideNoSave(t *testing.T) {
	b := newBlame(slog.New(slog.DiscardHandler))
	b.adopt(map[string]sources.Stamp{"saved": {Size: 1}, "dropped": {Size: 1}})
	now := map[string]sources.Stamp{"saved": {Size: 2}, "added": {Size: 1}}
	b.adopt(maps.Clone(now))
	if got := b.compare(now); !slices.Equal(got, []change{{path: "saved"}}) {
		t.Errorf("the changes are %+v", got)
	}
}
