package cli

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/trigger/server"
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

func (p *process) describeModule(m server.ModuleStatus) moduleJSON {
	return moduleJSON{m.Name, m.Route, m.Path, m.Hash, cmp.Or(string(m.Origin), string(m.State)), milliseconds(m.LoadTime), p.errorText(m.Err)}
}

// A moduleTable prints a row as each module loads, so that none waits for another.
type moduleTable struct {
	*run
	mu    sync.Mutex // held until the head is printed
	width int
}

func (r *run) newModuleTable() *moduleTable {
	t := &moduleTable{run: r, width: len("ROUTE")}
	t.mu.Lock()
	return t
}

func (t *moduleTable) start(url, adminURL, metricsURL string, modules []server.ModuleStatus) {
	defer t.mu.Unlock()
	if jsonOutput.In(t.settings) {
		t.printJSON(struct {
			Listening string `json:"listening"`
			Admin     string `json:"admin,omitempty"`
			Metrics   string `json:"metrics,omitempty"`
		}{url, adminURL, metricsURL})
		return
	}
	fmt.Fprintln(t.stdout, "listening on "+url)
	if adminURL != "" {
		fmt.Fprintln(t.stdout, "admin on "+adminURL)
	}
	if metricsURL != "" {
		fmt.Fprintln(t.stdout, "metrics on "+metricsURL)
	}
	for _, m := range modules {
		t.width = max(t.width, utf8.RuneCountInString(printable(m.Route)))
	}
	t.print("ROUTE", "HASH", "STATUS", "TIME")
}

func (t *moduleTable) print(route, hash, status, time string) {
	fmt.Fprintf(t.stdout, "%-*s  %-12.12s  %-8s  %s\n", t.width, printable(route), hash, status, time)
}

func (t *moduleTable) row(m server.ModuleStatus) {
	t.mu.Lock()
	defer t.mu.Unlock()
	kept := m.Err != nil && m.State == server.Ready
	var notes []string
	if kept {
		notes = append(notes, fmt.Sprintf(" (the last good version stays up: %.12s)", m.Hash))
	}
	if m.Retrying {
		notes = append(notes, " (it will be tried again)")
	}
	switch {
	case m.Err == nil:
	case t.logsJSON:
		t.log.Error("module failed to load", "module", m.Name, "error", m.Err, "keptLastGood", kept, "liveHash", m.Hash, "retrying", m.Retrying)
	case notes != nil:
		t.printError(fmt.Errorf("%w%s", m.Err, strings.Join(notes, "")))
	default:
		t.printError(m.Err)
	}
	switch described := t.describeModule(m); {
	case jsonOutput.In(t.settings):
		t.printJSON(described)
	case kept:
	case m.State != server.Ready:
		t.print(m.Route, "-", described.Status, "-")
	case m.Origin == aot.Cached:
		t.print(m.Route, m.Hash, "hit", durationText(m.LoadTime))
	default:
		t.print(m.Route, m.Hash, described.Status, durationText(m.LoadTime))
	}
}
