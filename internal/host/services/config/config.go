// Package config is the configuration service: wasi:config in each of its drafts, and Spin's variables. Both read the same
// names and values, which are fixed for as long as a version of the module runs.
package config

import (
	"slices"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
)

// Service is the configuration service.
var Service = wasi.Service{
	Settings:   []*setting.Row{FromEnv.Row, Variables.Row},
	Interfaces: func() []wasi.Interface { return slices.Concat(wasiInterfaces(), spinInterfaces()) },
	Start: func(setting.Values, wasi.Process) (wasi.Backend, error) {
		return wasi.Backend{Grant: func(module setting.Values) any { return grant(Of(module)) }}, nil
	},
}

// The service's settings. Within one source, Variables wins over FromEnv.
var (
	FromEnv = setting.Define(setting.Row{
		Name: "config-env", Shape: setting.Table, Places: setting.ForModule, OnServer: true,
		Help: "put `KEY=NAME` in guests' wasi:config and Spin variables, with the value of this process's variable NAME",
	}, inherit)
	Variables = setting.Define(setting.Row{
		Name: "config-var", Key: "config", Field: "Grants.Config", Shape: setting.Table, Places: setting.ForModule, Redact: setting.RedactValue,
		Help: "put `KEY=VALUE` in guests' wasi:config and Spin variables",
	}, setting.ParseVariable)
)

func inherit(given setting.Given) (setting.Variables, error) {
	key, name, err := given.Pair()
	if err != nil {
		return nil, setting.Misspelled(err)
	}
	value, err := given.Env.Inherit(name)
	return setting.Variables{key: value}, err
}

// A grant is one module's names and values, sorted by name.
type grant [][2]string

// Of returns the names and values that some settings give, sorted by name.
func Of(values setting.Values) [][2]string { return setting.Merge(values, FromEnv, Variables) }

var plainName = lazy.Regexp(`^[a-z][a-z0-9]*(_[a-z0-9]+)*$`)

// IsPlainName reports whether a name is in lower case with underscores, which is all that Spin allows for a variable.
func IsPlainName(name string) bool { return plainName().MatchString(name) }
