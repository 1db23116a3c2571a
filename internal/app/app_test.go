package app

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/services/config"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/route"
)

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

// inFolder makes files the working folder's content. A name without content is an empty file.
func inFolder(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	for name, content := range files {
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, []byte(content), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
}

var testEnv = setting.Environment(func(name string) (string, bool) {
	value, isSet := map[string]string{"TOKEN": "s3cret", "SPIN_VARIABLE_KEY": "s3cret"}[name]
	return value, isSet
})

// commandLine returns the inputs for words such as timeout=5s, which are flags, and others, which are paths.
func commandLine(words ...string) Inputs {
	in := Inputs{File: DefaultConfigFile, FileIsOptional: true, Env: testEnv, UsesWorkingFolder: true}
	for _, row := range Rows() {
		for _, word := range words {
			if text, isRow := strings.CutPrefix(word, row.Name+"="); isRow {
				in.Given = append(in.Given, setting.Given{Row: row, Text: text, Origin: setting.FlagOrigin(row)})
			}
		}
	}
	return in.WithArguments(slices.DeleteFunc(words, func(word string) bool { return strings.Contains(word, "=") }))
}

func read(t *testing.T, in Inputs, purpose Purpose) *App {
	t.Helper()
	a, err := in.Read(purpose)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

// meaning writes what an app does, without where that was said.
func meaning(a *App) string {
	var lines []string
	for _, m := range a.Modules {
		lines = append(lines, fmt.Sprint(m.Name, " at ", m.Route, " from ", m.Path, " config ", config.Of(m.Settings)))
		for _, row := range Rows() {
			if isRoute := slices.Contains([]*setting.Row{Patterns.Row, IsPrivate.Row}, row); isRoute || slices.Contains(config.Service.Settings, row) {
				continue
			}
			for _, value := range m.Settings.Effective(row) {
				lines = append(lines, fmt.Sprint("  ", row.Name, " ", value.Parsed))
			}
		}
	}
	table := route.NewTable(a.Routes)
	for _, path := range []string{"/front/x", "/users/7", "/back/x"} {
		if m := table.Match(path); m.Route != nil {
			lines = append(lines, fmt.Sprint(path, " -> ", m.Module, m.Values))
		}
	}
	if m := table.MatchHost("back", "/"); m.Route != nil {
		lines = append(lines, "back by its host -> "+m.Module)
	}
	return strings.Join(lines, "\n")
}

func TestFlagsAFileAndGoFieldsSayTheSame(t *testing.T) {
	inFolder(t, map[string]string{"modules/front.wasm": "", "modules/back.wasm": "", "conf/runner.toml": `
paths = ["../modules"]
timeout = "5s"
max-memory = 0
chaining = true
allow-host = ["back.runner.internal"]
keyvalue = ["carts=memory:"]
config-env = { key = "TOKEN" }
env = { A = "1" }
[modules.back]
private = true`})
	flags := commandLine("timeout=5s", "max-memory=0", "chaining=true", "allow-host=back.runner.internal", "keyvalue=carts=memory:",
		"config-env=key=TOKEN", "env=A=1", "private=back")
	type limits struct {
		Timeout   time.Duration
		MaxMemory int64
	}
	type grants struct {
		Env, Config          map[string]string
		AllowHosts, KeyValue []string
	}
	fields := FromFields(struct {
		Paths, Private []string
		Chaining       bool
		Limits         limits
		Grants         grants
	}{[]string{"modules"}, []string{"back"}, true, limits{5 * time.Second, -1}, grants{
		map[string]string{"A": "1"}, map[string]string{"key": "s3cret"}, []string{"back.runner.internal"}, []string{"carts=memory:"},
	}})

	want := meaning(read(t, flags, ToServe))
	equal(t, "back is reached by its host", strings.Contains(want, "back by its host"), true)
	for _, part := range []string{"back at (private)", "front at /front/", "config [[key s3cret]]", "timeout 5s", "/front/x -> /front", "host -> module back"} {
		equal(t, want+" has "+part, strings.Contains(want, part), true)
	}
	equal(t, "a route to the private module", strings.Contains(want, "/back/x"), false)
	equal(t, "the file", meaning(read(t, Inputs{File: "conf/runner.toml", Env: testEnv}, ToServe)), want)
	equal(t, "the fields", meaning(read(t, Inputs{Given: fields, Env: testEnv}, ToServe)), want)
}

const manifest = `spin_manifest_version = 2
[application]
name = "app"
[variables]
key = { required = true, secret = true }
[[trigger.http]]
route = "/users/:id"
component = "front"
[[trigger.http]]
route = { private = true }
component = "back"
executor = { type = "wagi" }
[component.front]
source = "modules/front.wasm"
variables = { key = "{{ key }}" }
allowed_outbound_hosts = ["http://back.spin.internal"]
key_value_stores = ["carts"]
[component.back]
source = "modules/back.wasm"
sqlite_databases = ["orders"]
environment = { A = "1" }
`

func TestAManifestAndAFileSayTheSame(t *testing.T) {
	inFolder(t, map[string]string{"modules/front.wasm": "", "modules/back.wasm": "", "spin.toml": manifest, "same.toml": `
paths = ["modules"]
chaining = true
stub-imports = true
[modules.front]
patterns = ["/users/:id"]
config-env = { key = "SPIN_VARIABLE_KEY" }
allow-host = ["http://back.spin.internal"]
keyvalue = ["carts"]
[modules.back]
private = true
cgi = true
sqlite = ["orders"]
env = { A = "1" }`})
	want := meaning(read(t, commandLine("spin.toml"), ToServe))
	equal(t, want, strings.Contains(want, "/users/7 -> module front[7]") && strings.Contains(want, "cgi true"), true)
	equal(t, "the file", meaning(read(t, Inputs{File: "same.toml", Env: testEnv}, ToServe)), want)
}

func TestLaterSourcesWinAndRememberWhereTheyAre(t *testing.T) {
	inFolder(t, map[string]string{"modules/a.wasm": "", "modules/b.wasm": "", "a.env": "A=file\nB=file\nTOKEN=file", "runner.toml": `timeout = "1s"
max-body = "1KiB"
env = { B = "top", C = "top" }
[modules.a]
env = { B = "table" }
pass-env = ["TOKEN"]
env-file = ["a.env"]
max-body = "3KiB"`})
	a := read(t, commandLine("max-body=2KiB", "env=C=flag", "env=A=flag"), ToServe)
	for i, want := range []string{
		"1s 3072 [[A file] [B table] [C flag] [TOKEN s3cret]]; timeout in runner.toml, max-body in runner.toml; runner.toml:8",
		"1s 2048 [[A flag] [B top] [C flag]]; timeout in runner.toml, --max-body; --max-body",
	} {
		m := a.Modules[i]
		last, _ := m.Settings.Last(MaxBody.Row)
		worded := m.Wording().Text(mention.Setting("timeout") + ", " + mention.Setting("max-body"))
		equal(t, m.Name, fmt.Sprintf("%v %v %v; %s; %v", invoke.Timeout.In(m.Settings), MaxBody.In(m.Settings), wasi.NewGrants(m.Settings).Env, worded, last.Origin), want)
	}

	command, err := commandLine("max-memory=1MiB", "max-body=2KiB").ReadCommand("./modules/a.wasm", "")
	equal(t, "the error", err, nil)
	m := command.Modules[0]
	equal(t, "a command, whose flags win", fmt.Sprint(m.Name, MaxBody.In(m.Settings), guest.MaxMemory.In(m.Settings), m.Settings.Has(wasi.PassEnv.Row)), "a2048 1048576 true")
}

func TestABuildNeedsNothingThatOnlyTheServerHas(t *testing.T) {
	inFolder(t, map[string]string{"modules/a.wasm": "", "spin.toml": strings.Replace(manifest, "key = { r", "other = { required = true }\nkey = { r", 1)})
	for _, line := range []string{"dir = ['gone']", "env-file = ['gone']", "pass-env = ['GONE']", "config-env = { a = 'GONE' }", "static = ['gone::/']", "manifest = 'spin.toml'"} {
		equal(t, "the error", os.WriteFile("runner.toml", []byte(line+"\nrequire-cached = true"), 0o644), nil)
		equal(t, "a build is told to require the cache", RequireCached.In(read(t, commandLine(), ToCompile).Settings), false)
		if _, err := commandLine().Read(ToServe); err == nil {
			t.Errorf("%s can be served", line)
		}
	}
}

func TestMistakesAreRefusedWithTheirPlace(t *testing.T) {
	inFolder(t, map[string]string{"modules/a.wasm": "", "modules/b.wasm": "", "spin.toml": manifest})
	for text, want := range map[string]string{
		"addr = 8080":                               `runner.toml:1: "8080" is not HOST:PORT`,
		"watch = true":                              `runner.toml:1: unknown key "watch"`,
		"[modules.a]\naddr = ':1'":                  "runner.toml:2: unknown key \"modules.a.addr\"; addr is for all modules",
		"route = '/a'":                              `runner.toml:1: unknown key "route"; a module's settings go under [modules.NAME]`,
		"allow-host = [\n'a.test',\n'a/b',\n]":      `runner.toml:3: "a/b" is not`,
		"[modules.gone]\ntimeout = 'soon'":          `runner.toml:2: "soon" is not a duration`,
		"[modules.a.v2]":                            `runner.toml:1: a module's name with a dot or slash needs quotes; write [modules."a.v2"]`,
		"[modules.team/a]":                          `write [modules."team/a"]`,
		"private = ['typo']":                        `runner.toml:1: there is no module "typo"`,
		"[modules.a]\nprivate = true\nroute = '/x'": `runner.toml:3: module "a" is private, so it cannot have route`,
		"[modules.a]\npatterns = ['/.../x']":        `runner.toml:2: "/.../x" is not a route`,
		"modules.a.patterns = ['/x']\nmodules.b.patterns = ['x/']": "runner.toml:2: the pattern /x is also at runner.toml:1",
		"modules.a.patterns = ['/x']\n[responses.'/x']":            "runner.toml:2: the pattern /x is also at runner.toml:1",
		"[responses.'/x']\nstatus = 99":                            "runner.toml:2: status must be from 200 to 999",
		"config-env = { a = 'lower' }":                             "runner.toml:1: the variable is not set",
		"manifest = 'spin.toml'\nmodules.back.private = true":      `module "back": its routes are those of spin.toml`,
		"manifest = 'spin.toml'\nprivate = ['back']":               `runner.toml:2: the routes of module "back" are those of spin.toml`,
		"lazy = 1\nreuse = []":                                     "true or false without quotes belongs\nrunner.toml:2: \"reuse\" has a list where a single value belongs",
	} {
		equal(t, "the error", os.WriteFile("runner.toml", []byte(text), 0o644), nil)
		if _, err := commandLine().Read(ToServe); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\ngave %v\nwant %s", text, err, want)
		}
	}
}

func TestKeysAndNumbersAreReadAsEarlierReleasesReadThem(t *testing.T) {
	inFolder(t, map[string]string{"modules/a.wasm": "", "runner.toml": "[Modules.a]\nTimeout = 0\nmax-body = 1_024\nmax-memory = '1_024'\nreuse = '7'\nsqlite = ['', 5]"})
	var got []string
	for _, value := range read(t, commandLine(), ToServe).Modules[0].Settings {
		got = append(got, fmt.Sprint(value.Parsed))
	}
	equal(t, "the values", got, "[0s 1024 1024 default 5 7]")
}

func TestAnAppIsEqualToItselfWhereverItsLinesAre(t *testing.T) {
	const text = "[modules.a]\npatterns = ['/:x']\nallow-host = ['*.test']\nkeyvalue = ['a=redis://localhost']\ndir = ['modules::/m']"
	settings := func(text string) setting.Values {
		equal(t, "the error", os.WriteFile("runner.toml", []byte(text), 0o644), nil)
		return read(t, commandLine(), ToServe).Modules[0].Settings
	}
	inFolder(t, map[string]string{"modules/a.wasm": ""})
	equal(t, "after a comment", settings(text).Equal(settings("# note\n"+text)), true)
	equal(t, "after a change", settings(text).Equal(settings(strings.Replace(text, "/m'", "/m::ro'", 1))), false)
}
