package app

import (
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/host/services/postgres"
	"github.com/runner/runner/internal/host/services/sql"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/services/config"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/sqlite"
)

// A table is a part of a runner.toml that is being written.
type table map[string]any

// password matches a URL that holds one.
var password = lazy.Regexp(`(?i)://[^/@\s]*:[^/@\s]+@|://\S*[?&]password=`)

// isPacked reports whether a setting goes into an image's runner.toml as it was given. The others say how the app is found
// and compiled, or are decided by the image itself.
func isPacked(row *setting.Row) bool {
	if row == Watch.Row || row == Addr.Row || row == sqlite.DataDir.Row || row == sql.Migrations.Row {
		return false
	}
	return slices.Contains(slices.Concat(LimitSettings, GrantSettings, ServingSettings, ListenSettings, Group{LogLevel.Row, Profile.Row, DebugInfo.Row}), row)
}

// splitForServer takes out the flags and variables whose values only the server can read. A bare name that passes on one of the
// process's variables is one of those: it means the server's variable, and not the build's.
func splitForServer(all []setting.Given) (forBuild, forServer []setting.Given) {
	for _, given := range all {
		if given.Row == wasi.Env.Row && !strings.Contains(given.Text, "=") {
			given.Row = wasi.PassEnv.Row
		}
		if given.Row.OnServer && isPacked(given.Row) {
			forServer = append(forServer, given)
		} else {
			forBuild = append(forBuild, given)
		}
	}
	return forBuild, forServer
}

// packTable writes values, in order of precedence, as the keys of one table.
func (p *packer) packTable(all []setting.Given) (table, error) {
	t := table{}
	for _, given := range all {
		if !isPacked(given.Row) {
			continue
		}
		// Whatever happens to be in a build's environment must not end up in an image unnoticed.
		if redact := given.Row.Redact; given.Origin.Source == setting.FromVariable && redact != nil && redact(given.Text) != given.Text {
			p.app.notice(given.Origin.Name + " may hold a secret, so it stays out of the image; set it where the image runs")
			continue
		}
		if err := p.checkPacked(&given); err != nil {
			return nil, &setting.Error{Row: given.Row, Origin: given.Origin, Err: setting.Misspelled(err)}
		}
		t.add(given)
	}
	return t, nil
}

// checkPacked refuses a secret, and a value for the server that could be right on no machine. It may rewrite the value.
func (p *packer) checkPacked(given *setting.Given) error {
	key, _, _ := given.Pair()
	switch {
	case password().MatchString(given.Text):
		return errors.New("this has a password, which must not get into an image; leave it out, and give it in a variable where the image runs")
	case given.Row == config.Variables.Row && p.manifest != nil && p.manifest.IsSecret(key):
		return fmt.Errorf("the variable %s is secret, so its value must not get into an image; set it where the image runs", key)
	case given.Row == wasi.Dir.Row:
		return p.packFolder(given)
	case given.Row == wasi.EnvFile.Row, given.Row == TLSKey.Row, given.Row == TLSCert.Row:
		p.private = append(p.private, given.Path())
		p.app.notice("this file is not in the image; mount it", "file", given.Text, "setting", given.Origin.String())
	case given.Row == postgres.Roots.Row:
		p.app.notice("this file is not in the image; mount it", "file", given.Text, "setting", given.Origin.String())
	case given.Row.OnServer:
		everythingIsSet := func(string) (string, bool) { return "", true }
		if _, err := setting.Parse([]setting.Given{*given}, everythingIsSet); err != nil {
			return errors.Unwrap(err)
		}
		if given.Row == wasi.PassEnv.Row && !variableName().MatchString(given.Text) { // It may be a mistyped KEY:VALUE.
			return errors.New("it is neither KEY=VALUE nor the name of a variable")
		}
	}
	return nil
}

var variableName = lazy.Regexp(`^[\w.-]+$`)

// packFolder moves a granted folder that is in the data folder along with that.
func (p *packer) packFolder(given *setting.Given) error {
	dir, err := sandboxfs.ParseGrant(given.Text, given.Folder)
	if err != nil {
		return err
	}
	inData, isInData := dir.PathIn(sqlite.DataDir.In(p.app.Settings))
	if isInData {
		given.Text = path.Join(p.DataDir, filepath.ToSlash(inData)) + "::" + dir.Guest + map[bool]string{true: "::ro"}[dir.ReadOnly]
	}
	if !isInData || dir.ReadOnly {
		host, _, _ := strings.Cut(given.Text, "::")
		p.app.notice("this folder is not in the image; mount it", "folder", host, "setting", given.Origin.String())
	}
	return nil
}

// add lays a value over those that the table has.
func (t table) add(given setting.Given) {
	key := given.Row.TOMLKey()
	switch given.Row.Shape {
	case setting.OnOff:
		t[key], _ = strconv.ParseBool(given.Text)
	case setting.Single:
		t[key] = given.Text
	case setting.Table:
		name, value, _ := given.Pair()
		if t[key] == nil {
			t[key] = map[string]string{}
		}
		t[key].(map[string]string)[name] = value
		if given.Row == config.FromEnv.Row {
			t.forget(config.Variables.Row, name)
		}
	default:
		list, _ := t[key].([]string)
		if t[key] = append(list, given.Text); given.Row == wasi.PassEnv.Row {
			t.forget(wasi.Env.Row, given.Text)
		}
	}
}

// forget removes an earlier variable. Within one table it would win over the later one that comes from the environment.
func (t table) forget(row *setting.Row, name string) {
	variables, _ := t[row.TOMLKey()].(map[string]string)
	delete(variables, name)
}
