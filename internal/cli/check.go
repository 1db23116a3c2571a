package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/host/services"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/network/route"
)

func checkCommand() command {
	return command{
		name: "check", summary: "print what serve would serve and grant, and fail on what it would refuse", arguments: "[PATH...]",
		description: "It loads each module as serve would. It runs no guest, and opens no port, store or database.",
		settings:    serveSettings(), action: check,
	}
}

// These are the lines of `check --json`, which their Kind tells apart.
type (
	settingJSON struct {
		Kind   string `json:"kind,omitempty"`
		Name   string `json:"name"`
		Value  string `json:"value"`
		Origin string `json:"origin"`
	}
	routeJSON struct {
		Kind string `json:"kind"`
		// Match is prefix, pattern, reserved or host.
		Match    string `json:"match"`
		Route    string `json:"route"`
		Module   string `json:"module,omitempty"`
		Folder   string `json:"folder,omitempty"`
		Fallback string `json:"fallback,omitempty"`
		Status   int    `json:"status,omitempty"`
		Origin   string `json:"origin"`
	}
	checkedModuleJSON struct {
		Kind     string        `json:"kind"`
		Name     string        `json:"name"`
		Source   string        `json:"source"`
		Route    string        `json:"route"`
		Hash     string        `json:"hash,omitempty"`
		Error    string        `json:"error,omitempty"`
		Settings []settingJSON `json:"settings"`
	}
)

func check(r *run) error {
	s, err := r.prepareServing(app.ToServe)
	if err != nil {
		return err
	}
	defer s.downloads.Close()
	backends, err := services.Start(s.app.Settings, wasi.Process{Log: r.log, Env: r.env})
	if err != nil {
		return err
	}
	backends.Close()
	s.app.Warn(r.log)

	settings := describeSettings(s.app.Settings, func(row *setting.Row) bool { return !row.Places.Has(setting.InModule) })
	routes, modules := describeRoutes(s.app), s.checkModules()
	if jsonOutput.In(r.settings) {
		s.printAppAsJSON(settings, routes, modules)
	} else {
		s.printApp(settings, routes, modules)
	}
	for _, m := range modules {
		if m.Error != "" {
			fmt.Fprintln(r.stderr, printable(m.Error))
			err = errReported
		}
	}
	return err
}

// describeSettings lists the values that count, of the rows that are wanted. A limit that was not given shows its default.
func describeSettings(values setting.Values, isWanted func(*setting.Row) bool) []settingJSON {
	list := []settingJSON{}
	for _, row := range app.Rows() {
		if !isWanted(row) {
			continue
		}
		effective := values.Effective(row)
		if effective == nil && row.Default != "" {
			effective = setting.Values{{Shown: row.Default}}
		}
		for _, value := range effective {
			list = append(list, settingJSON{Name: row.TOMLKey(), Value: value.Shown, Origin: value.Origin.String()})
		}
	}
	return slices.Compact(list) // One host of a manifest can be two rules.
}

func describeRoutes(a *app.App) (list []routeJSON) {
	names := map[string]string{}
	for _, m := range a.Modules {
		names[m.Key] = m.Name
	}
	for _, r := range a.Routes {
		described := routeJSON{Kind: "route", Route: r.Path, Origin: r.Origin.String()}
		switch r.Kind {
		case route.Prefix:
			described.Match, described.Route = "prefix", r.Path+"/"
		case route.Patterned:
			described.Match, described.Route = "pattern", r.Pattern.String()
		case route.Reserved:
			described.Match = "reserved"
		case route.Host:
			described.Match, described.Route = "host", r.Path+outbound.LocalDomain
		}
		switch {
		case r.Files != nil:
			described.Folder, described.Fallback = r.Files.Dir, r.Files.Fallback
		case r.Response != nil:
			described.Status = r.Response.Status
		default:
			described.Module = names[r.Module]
		}
		list = append(list, described)
	}
	slices.SortStableFunc(list, func(a, b routeJSON) int { return strings.Compare(a.Route, b.Route) })
	return list
}

// checkModules loads every module, and says of each why it could not be served, if it could not.
func (s *serving) checkModules() []checkedModuleJSON {
	list := make([]checkedModuleJSON, len(s.app.Modules))
	var workers errgroup.Group
	workers.SetLimit(maxOpenModules)
	for i, m := range s.app.Modules {
		list[i] = checkedModuleJSON{
			Kind: "module", Name: m.Name, Source: m.Path, Route: m.Route,
			Settings: describeSettings(m.Settings, func(row *setting.Row) bool { return row.Places.Has(setting.InModule) }),
		}
		if m.Download != nil {
			list[i].Source = setting.RedactURL(m.Download.Origin)
		}
		workers.Go(func() error {
			hash, err := s.checkModule(m)
			list[i].Hash, list[i].Error = hash, s.errorText(m.Wording().Error(err))
			return nil
		})
	}
	_ = workers.Wait() // Each error is in the list.
	return list
}

func (s *serving) checkModule(m *app.Module) (hash string, _ error) {
	code, err := m.Load(context.Background(), s.loader)
	if err != nil {
		return "", err
	}
	defer code.Close()
	if err = guest.Check(artifact.Of(code), guest.TermsOf(m.Settings)); err != nil {
		err = fmt.Errorf("%s: %w", m.Source, err)
	}
	return code.Key().Source.Short(), err
}

func (r *run) printAppAsJSON(settings []settingJSON, routes []routeJSON, modules []checkedModuleJSON) {
	for _, line := range settings {
		line.Kind = "setting"
		r.printJSON(line)
	}
	for _, line := range routes {
		r.printJSON(line)
	}
	for _, line := range modules {
		r.printJSON(line)
	}
}

func (r *run) printApp(settings []settingJSON, routes []routeJSON, modules []checkedModuleJSON) {
	table := tabwriter.NewWriter(r.stdout, 0, 0, 2, ' ', 0)
	defer table.Flush() // A failed write shows in the exit code.
	row := func(name, value, origin string) {
		fmt.Fprintf(table, "  %s\t%s\t%s\n", printable(name), printable(value), printable(origin))
	}
	fmt.Fprintln(table, "server")
	for _, s := range settings {
		row(s.Name, s.Value, s.Origin)
	}
	fmt.Fprintln(table, "\nroutes")
	for _, leading := range routes {
		row(leading.Route, leading.target(), leading.Origin)
	}
	for _, m := range modules {
		fmt.Fprintf(table, "\nmodule %s at %s\n", printable(m.Name), printable(m.Route))
		state := "cannot be served"
		if m.Error == "" {
			state = fmt.Sprintf("%.12s", m.Hash)
		}
		row("source", m.Source, state)
		for _, s := range m.Settings {
			row(s.Name, s.Value, s.Origin)
		}
	}
}

// target says what answers at the route.
func (r routeJSON) target() string {
	switch {
	case r.Status != 0:
		return fmt.Sprint("status ", r.Status)
	case r.Fallback != "":
		return "files in " + r.Folder + ", or else " + r.Fallback
	case r.Folder != "":
		return "files in " + r.Folder
	}
	return "module " + r.Module
}
