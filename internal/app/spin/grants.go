package spin

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/services/config"
	"github.com/runner/runner/internal/host/services/kv"
	"github.com/runner/runner/internal/host/services/outgoing"
	"github.com/runner/runner/internal/host/services/sql"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/store/keyvalue"
)

// Keys returns the manifest's keys for the grants that a component may turn out to lack, by the name of runner's setting.
func (m *Manifest) Keys() map[string]setting.Origin {
	key := func(name string) setting.Origin {
		return setting.Origin{Source: setting.FromFile, Name: name, File: m.Path}
	}
	return map[string]setting.Origin{
		kv.Stores.Name: key("key_value_stores"), sql.Databases.Name: key("sqlite_databases"), outbound.AllowHost.Name: key("allowed_outbound_hosts"),
	}
}

// Settings lays the operator's settings over those of the manifest that need nothing of the machine. That is all that a
// build needs to know of a component.
//
// The operator's limits, environment, folders, hosts and databases apply to every component. Their variables and stores do
// not: those only give values and places to what the manifest names.
func (c *Component) Settings(operator setting.Values) setting.Values {
	values := slices.Clone(c.fixed)
	for _, value := range operator {
		switch parsed := value.Parsed.(type) {
		case keyvalue.Grant:
			if !c.usesStore(parsed.Name) {
				continue
			}
		case setting.Variables:
			if value.Parsed = withoutSpinVariables(parsed); len(value.Parsed.(setting.Variables)) == 0 || slices.Contains(config.Service.Settings, value.Row) {
				continue
			}
		}
		values = append(values, value)
	}
	// Spin's SDKs import all of Spin, and any component may call another.
	implied := func(s setting.Of[bool]) setting.Value {
		return s.With(true, "true", setting.Origin{Source: setting.FromFile, Name: s.Name, File: c.origin.File})
	}
	return slices.Concat(values, c.fixed.Of(guest.CGI.Row), setting.Values{implied(guest.StubImports), implied(outgoing.Chaining)})
}

func withoutSpinVariables(environment setting.Variables) setting.Variables {
	kept := maps.Clone(environment)
	maps.DeleteFunc(kept, func(name, _ string) bool { return strings.HasPrefix(name, variablePrefix) })
	return kept
}

func (c *Component) usesStore(name string) bool {
	return slices.ContainsFunc(kv.Stores.All(c.fixed), func(store keyvalue.Grant) bool { return store.Name == name })
}

// Grants returns the settings that depend on the machine: the component's variables, its hosts and its files. They go below
// those of [Component.Settings]. files may be nil. The summary says all that the manifest grants, without any secret.
func (c *Component) Grants(variables Values, files *sandboxfs.Tree) (values setting.Values, summary string, _ error) {
	if files != nil {
		shown := fmt.Sprintf("%s::/::ro", strings.Join(c.files.sources(), ", "))
		values = append(values, wasi.Dir.With(sandboxfs.Grant{Guest: "/", ReadOnly: true, Tree: files}, shown, c.files.position))
	}
	for _, name := range slices.Sorted(maps.Keys(c.variables)) {
		value := c.variables[name].fill(variables.of)
		if err := setting.CheckVariable(name, value); err != nil {
			return nil, "", fmt.Errorf("%s: component %s: %w", c.origin.File, c.Name, err)
		}
		values = append(values, config.Variables.With(setting.Variables{name: value}, name+"="+setting.Hidden, c.variables[name].position))
	}
	var hosts []string
	for _, host := range c.hosts {
		shown := host.fill(variables.shown)
		rules, err := rulesFor(host.fill(variables.of))
		if err != nil {
			return nil, "", fmt.Errorf("%s: the host %s %w", host.position, outbound.QuoteHost(shown), err)
		}
		if rules != nil {
			hosts = append(hosts, shown)
		}
		for _, rule := range rules {
			values = append(values, outbound.AllowHost.With(rule, shown, host.position))
		}
	}
	return values, c.summarize(hosts, files), nil
}

func (c *Component) summarize(hosts []string, files *sandboxfs.Tree) string {
	var parts []string
	add := func(what string, items []string) {
		if len(items) > 0 {
			parts = append(parts, what+" "+strings.Join(items, ", "))
		}
	}
	names := func(row *setting.Row) (names []string) {
		for _, value := range c.fixed.Of(row) {
			name, _, _ := strings.Cut(value.Shown, "=")
			names = append(names, name)
		}
		return names
	}
	add("hosts", hosts)
	add("stores", names(kv.Stores.Row))
	add("databases", names(sql.Databases.Row))
	add("variables", slices.Sorted(maps.Keys(c.variables)))
	add("environment", names(wasi.Env.Row))
	if files != nil {
		add(fmt.Sprintf("files (%d, read-only) from", len(files.Files())), c.files.sources())
	}
	if parts == nil {
		return "nothing"
	}
	return strings.Join(parts, "; ")
}

// UnusedStores returns the stores that the operator has placed and no component has.
func (m *Manifest) UnusedStores(operator setting.Values) (names []string) {
	for _, store := range kv.Stores.All(operator) {
		if !slices.ContainsFunc(m.Components, func(c *Component) bool { return c.usesStore(store.Name) }) {
			names = append(names, store.Name)
		}
	}
	return names
}
