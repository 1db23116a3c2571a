package cli

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/runner"
)

// moduleJSON is a module in `serve --json` and in the admin server's list.
type moduleJSON struct {
	Name         string  `json:"name"`
	Route        string  `json:"route"`
	Path         string  `json:"path"`
	Hash         string  `json:"hash,omitempty"`
	Status       string  `json:"status"`
	Milliseconds float64 `json:"milliseconds,omitempty"`
	Error        string  `json:"error,omitempty"`
}

func describeModule(m runner.ModuleStatus) moduleJSON {
	return moduleJSON{m.Name, m.Route, m.Path, m.Hash, cmp.Or(string(m.Origin), string(m.State)), milliseconds(m.LoadTime), errorText(m.Err)}
}

// A moduleTable prints a row as each module loads, so that none waits for another.
type moduleTable struct {
	mu             sync.Mutex // held until the head is printed
	width          int
	json, jsonLogs bool
	log            *slog.Logger
}

func newModuleTable(r *reader, log *slog.Logger) *moduleTable {
	t := &moduleTable{width: len("ROUTE"), json: r.Bool("json"), jsonLogs: r.text("log-format") == "json", log: log}
	t.mu.Lock()
	return t
}

func (t *moduleTable) start(url, adminURL, metricsURL string, modules []runner.ModuleStatus) {
	defer t.mu.Unlock()
	if t.json {
		printJSON(struct {
			Listening string `json:"listening"`
			Admin     string `json:"admin,omitempty"`
			Metrics   string `json:"metrics,omitempty"`
		}{url, adminURL, metricsURL})
		return
	}
	fmt.Fprintln(&stdout, "listening on "+url)
	if adminURL != "" {
		fmt.Fprintln(&stdout, "admin on "+adminURL)
	}
	if metricsURL != "" {
		fmt.Fprintln(&stdout, "metrics on "+metricsURL)
	}
	for _, m := range modules {
		t.width = max(t.width, utf8.RuneCountInString(printable(m.Route)))
	}
	t.print("ROUTE", "HASH", "STATUS", "TIME")
}

func (t *moduleTable) print(route, hash, status, time string) {
	fmt.Fprintf(&stdout, "%-*s  %-12.12s  %-8s  %s\n", t.width, printable(route), hash, status, time)
}

func (t *moduleTable) row(m runner.ModuleStatus) {
	t.mu.Lock()
	defer t.mu.Unlock()
	kept := m.Err != nil && m.State == runner.Ready
	var notes []string
	if kept {
		notes = append(notes, fmt.Sprintf(" (the last good version stays up: %.12s)", m.Hash))
	}
	if m.Retrying {
		notes = append(notes, " (it will be tried again)")
	}
	switch {
	case m.Err == nil:
	case t.jsonLogs:
		t.log.Error("module failed to load", "module", m.Name, "error", m.Err, "keptLastGood", kept, "liveHash", m.Hash, "retrying", m.Retrying)
	case notes != nil:
		printError(fmt.Errorf("%w%s", m.Err, strings.Join(notes, "")))
	default:
		printError(m.Err)
	}
	switch described := describeModule(m); {
	case t.json:
		printJSON(described)
	case kept:
	case m.State != runner.Ready:
		t.print(m.Route, "-", described.Status, "-")
	case m.Origin == aot.Cached:
		t.print(m.Route, m.Hash, "hit", durationText(m.LoadTime))
	default:
		t.print(m.Route, m.Hash, described.Status, durationText(m.LoadTime))
	}
}
