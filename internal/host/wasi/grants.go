package wasi

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/store/sqlite"
)

// The settings that WASI itself has. Within one source, a variable of Env wins over one of PassEnv, and that over one of
// EnvFile.
var (
	EnvFile = setting.Define(setting.Row{
		Name: "env-file", Field: "EnvFiles", Shape: setting.Repeated, Places: setting.ForModule, OnServer: true,
		Help: "put the variables of the .env `FILE` in guests' environment",
	}, setting.ParseEnvFile)
	PassEnv = setting.Define(setting.Row{
		Name: "pass-env", Shape: setting.Repeated, Places: setting.AtTop | setting.InModule, OnServer: true, Redact: setting.RedactValue,
		Help: "pass on runner's own variable `NAME` to guests",
	}, passOn)
	Env = setting.Define(setting.Row{
		Name: "env", Field: "Grants.Env", Shape: setting.Table, Places: setting.ForModule, Redact: setting.RedactValue,
		Help: "put `KEY=VALUE` in guests' environment, or pass on this process's KEY",
	}, parseEnv)
	Dir = setting.Define(setting.Row{
		Name: "dir", Field: "Grants.Dirs", Shape: setting.Repeated, Places: setting.ForModule, OnServer: true,
		Help: "grant a folder as `HOST::GUEST`, or HOST::GUEST::ro",
	}, func(given setting.Given) (sandboxfs.Grant, error) {
		return sandboxfs.ParseGrant(given.Text, given.Folder)
	})
)

// Settings lists those rows, in order of precedence.
var Settings = []*setting.Row{EnvFile.Row, PassEnv.Row, Env.Row, Dir.Row}

func passOn(given setting.Given) (setting.Variables, error) {
	if strings.Contains(given.Text, "=") {
		return nil, setting.Misspelled(errors.New(`pass-env takes only names; give a value as env = { KEY = "VALUE" }`))
	}
	value, err := given.Env.Inherit(given.Text)
	return setting.Variables{given.Text: value}, err
}

func parseEnv(given setting.Given) (setting.Variables, error) {
	if given.Key != nil || strings.Contains(given.Text, "=") {
		return setting.ParseVariable(given)
	}
	variables, err := passOn(given)
	if err != nil {
		err = errors.New(err.Error() + ", and is not KEY=VALUE")
	}
	return variables, err
}

// Grants are all that one module's guests can reach.
type Grants struct {
	Env  [][2]string
	Dirs []sandboxfs.Grant
	// Chainer is nil unless the module may send requests to the other modules of its app.
	Chainer Chainer
	// SecretHosts must be kept out of spans.
	SecretHosts []outbound.SecretHost
	// OfServices has what each service's [Backend.Grant] has returned. A service finds its own with [GrantOf].
	OfServices []any
}

// A Chainer answers the requests that the modules of one app send to each other.
type Chainer interface {
	// Chain is like [outbound.Client.Send]. The module is the name in the request's host, and is empty for a request to
	// the app's own routes.
	Chain(from *exchange.Request, module string, request *http.Request, target string) (*http.Response, error)
}

// DescribePeer says in a span where a call has gone, unless that is a secret.
func (g *Grants) DescribePeer(span tracing.Span, to outbound.Destination) {
	if span.IsRecorded() {
		host, _ := outbound.ShownHost(to.Host.String(), g.SecretHosts)
		span.Describe(tracing.Text("server.address", host), tracing.Number("server.port", int(to.Port)))
	}
}

// NewGrants returns the variables and folders that a module's settings give.
func NewGrants(module setting.Values) *Grants {
	return &Grants{Env: setting.Merge(module, EnvFile, PassEnv, Env), Dirs: Dir.All(module)}
}

// isMadeAtStart reports whether runner makes a granted folder itself. That is so for a writable one in the data folder, which
// is empty on a fresh volume.
func isMadeAtStart(dir sandboxfs.Grant, app setting.Values) bool {
	_, isInData := dir.PathIn(sqlite.DataDir.In(app))
	return isInData && !dir.ReadOnly
}

// CheckFolders refuses the first folder among values that is missing and that [MakeFolders] will not make. app has the
// settings of the app as a whole.
func CheckFolders(values, app setting.Values) error {
	for _, value := range values.Of(Dir.Row) {
		if dir := value.Parsed.(sandboxfs.Grant); !dir.Exists() && !isMadeAtStart(dir, app) {
			return &setting.Error{Row: Dir.Row, Origin: value.Origin, Err: fmt.Errorf("%s: no such folder to grant", dir.Host)}
		}
	}
	return nil
}

// MakeFolders makes the writable folders that a module is granted in the data folder, unless they exist.
func MakeFolders(module, app setting.Values) error {
	for _, dir := range Dir.All(module) {
		if isMadeAtStart(dir, app) && !dir.Exists() {
			if err := os.MkdirAll(dir.Host, 0o770); err != nil {
				return fmt.Errorf("%s: the granted folder cannot be made: %w", dir.Host, err)
			}
		}
	}
	return nil
}
