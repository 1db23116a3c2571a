package spin

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/grant"
	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/wasi"
)

// Grant returns what a component may reach, and a line that says so without any secret.
//
// The operator's environment, folders, hosts and databases in common come on top of the manifest's. Its
// variables and stores do not: those only give values and places to what the manifest names.
func (c *Component) Grant(common wasi.Grants, values Values, files *sandboxfs.Tree) (_ wasi.Grants, summary string, err error) {
	texts := grant.Texts{Env: maps.Clone(c.environment), Config: map[string]string{}, KeyValue: c.stores, SQLite: c.databases}
	for _, pair := range common.Env {
		if !strings.HasPrefix(pair[0], VariablePrefix) {
			texts.Env[pair[0]] = pair[1]
		}
	}
	for name, value := range c.variables {
		texts.Config[name] = value.fill(values.of)
	}
	var hosts []string
	for _, host := range c.hosts {
		rules, err := rulesFor(host.fill(values.of))
		if err != nil {
			return common, "", fmt.Errorf("%s: the host %s %w", host.position, setting.QuoteHost(host.fill(values.shown)), err)
		}
		if texts.AllowHosts = append(texts.AllowHosts, rules...); rules != nil {
			hosts = append(hosts, host.fill(values.shown))
		}
	}

	own := wasi.Grants{Hosts: common.Hosts, SQLite: common.SQLite}
	if files != nil {
		own.Dirs = []sandboxfs.Grant{{Guest: "/", ReadOnly: true, Tree: files}}
	}
	own.Dirs = append(own.Dirs, common.Dirs...)
	if own, err = texts.AddTo(own, "."); err != nil {
		return own, "", fmt.Errorf("%s: component %s: %w", values.app.Path, c.Name, err)
	}
	placed := slices.DeleteFunc(slices.Clone(common.KeyValue), func(g keyvalue.Grant) bool { return !c.UsesStore(g.Name) })
	own.KeyValue = append(own.KeyValue, placed...)
	return own, c.summarize(hosts, files), nil
}

// UsesStore reports whether the manifest grants the component a key-value store.
func (c *Component) UsesStore(name string) bool { return slices.Contains(c.stores, name) }

func (c *Component) summarize(hosts []string, files *sandboxfs.Tree) string {
	var parts []string
	add := func(what string, items []string) {
		if len(items) > 0 {
			parts = append(parts, what+" "+strings.Join(items, ", "))
		}
	}
	add("hosts", hosts)
	add("stores", c.stores)
	add("databases", c.databases)
	add("variables", slices.Sorted(maps.Keys(c.variables)))
	add("environment", slices.Sorted(maps.Keys(c.environment)))
	if files != nil {
		add(fmt.Sprintf("files (%d, read-only) from", len(files.Files())), c.files.sources())
	}
	if parts == nil {
		return "nothing"
	}
	return strings.Join(parts, "; ")
}
