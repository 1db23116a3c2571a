package schedule

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
	_ "time/tzdata" // An image has no zone files.

	"github.com/runner/runner/internal/base/setting"
)

// The settings of a module's schedule.
var (
	When = setting.DefineText(setting.Row{
		Name: "schedule", Shape: setting.Repeated, MayBeSingle: true, Places: setting.InModule,
		Help: "run this module at the times of a `CRON` expression, and give it no route",
	}, Parse)
	Asks = setting.DefineText(setting.Row{
		Name: "schedule-request", Places: setting.InModule,
		Help: "send a `REQUEST` such as \"POST /nightly\" at each of those times (default: GET /, unless the module is a command or takes cron events)",
	}, parseRequest)
	Zone = setting.DefineText(setting.Row{
		Name: "time-zone", Places: setting.ForModule, Default: "UTC",
		Help: "read schedules by the clocks of a `ZONE` such as Europe/Berlin",
	}, parseZone)
)

// In returns the schedule that a module's settings give.
func In(module setting.Values) Schedule {
	expressions := When.All(module)
	if expressions == nil {
		return Schedule{}
	}
	return Schedule{expressions, Zone.In(module)}
}

// A Request is what a handler is asked at each tick.
type Request struct{ Method, Target string }

func parseRequest(text string) (Request, error) {
	words := strings.Fields(text)
	if len(words) == 1 {
		words = []string{http.MethodGet, words[0]}
	}
	if len(words) == 2 && strings.HasPrefix(words[1], "/") && !strings.Contains(words[1], "#") {
		method := strings.ToUpper(words[0])
		if _, err := url.ParseRequestURI(words[1]); err == nil && strings.Trim(method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == "" {
			return Request{method, words[1]}, nil
		}
	}
	return Request{}, fmt.Errorf("%q is not a request such as \"/nightly\" or \"POST /nightly\"", text)
}

// parseZone refuses Local, which could differ between the replicas of one app.
func parseZone(text string) (*time.Location, error) {
	name := strings.TrimSpace(text)
	zone, err := time.LoadLocation(name)
	if err != nil || name == "" || name == "Local" {
		return nil, fmt.Errorf("%q is not a time zone such as UTC or Europe/Berlin", text)
	}
	return zone, nil
}
