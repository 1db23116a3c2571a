package app

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
)

func pack(t *testing.T, in Inputs) *Packed {
	t.Helper()
	packed, err := in.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return packed
}

// unpack writes a packed app to a new working folder, and reads it as its server would.
func unpack(t *testing.T, packed *Packed) *App {
	t.Helper()
	files, hashes := map[string]string{}, map[*Module]cache.Hash{}
	for name, text := range packed.Settings {
		files[name] = string(text)
	}
	var folders []string
	for _, group := range packed.Files {
		for _, name := range group.Files() {
			text, _ := os.ReadFile(group.Origin(name))
			files[name] = string(text)
		}
		folders = append(folders, group.Folders()...)
	}
	for _, m := range packed.App.Modules {
		hashes[m] = cache.Sum([]byte(m.Name))
	}
	seal, err := packed.Seal(hashes, false)
	files[PackedSeal] = string(seal)
	inFolder(t, files)
	for _, folder := range folders {
		err = errors.Join(err, os.MkdirAll(folder, 0o755))
	}
	if err != nil {
		t.Fatal(err)
	}
	words := []string{"seal=" + PackedSeal}
	if files[PackedManifest] != "" {
		words = append(words, "manifest="+PackedManifest)
	}
	return read(t, commandLine(words...), ToServe)
}

// behaviour is what an app does, whatever its modules' code comes from.
func behaviour(a *App) string {
	for _, m := range a.Modules {
		m.Path = ""
	}
	var lines []string
	var module string
	for line := range strings.Lines(meaning(a) + "\n") {
		name := strings.Fields(line)[0]
		if !strings.HasPrefix(line, " ") {
			module = name
		}
		if !slices.Contains([]string{"seal", "manifest", "paths", "route", "build-command"}, name) {
			lines = append(lines, module+": "+line)
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}

func TestAPackedAppDoesWhatItsSourcesSaid(t *testing.T) {
	for name, c := range map[string]struct {
		files map[string]string
		words []string
	}{
		"flags over a file": {map[string]string{"apps/front.wasm": "", "apps/team/back.wasm": "", "runner.toml": `
timeout = "5s"
max-body = "1MiB"
allow-host = ["a.example"]
env = { A = "file", B = "file" }
[modules.front]
patterns = ["/users/:id"]
config-env = { key = "TOKEN" }
[modules."team/back"]
route = "/back"
timeout = "1s"
warm = ["/"]
build = { command = "make" }`}, []string{"apps", "timeout=7s", "allow-host=b.example", "env=A=flag", "keyvalue=default"}},
		"one file at the root": {map[string]string{"build/front.wasm": ""}, []string{"build/front.wasm"}},
		"a manifest": {map[string]string{"app/out/front.wasm": "", "app/spin.toml": `
spin_manifest_version = 2
application = { name = "shop" }
variables = { key = { required = true, secret = true } }
trigger.http = [{ route = "/users/:id", component = "front" }]
component.front = { source = "out/front.wasm", variables = { key = "{{ key }}" }, build = { command = "make" } }`}, []string{"app/spin.toml"}},
	} {
		t.Run(name, func(t *testing.T) {
			inFolder(t, c.files)
			wanted := behaviour(read(t, commandLine(slices.Clone(c.words)...), ToServe))
			packed := pack(t, commandLine(c.words...))
			served := unpack(t, packed)
			equal(t, "the module's hash", *served.Modules[0].Hash, cache.Sum([]byte(served.Modules[0].Name)))
			equal(t, "the app", behaviour(served), wanted)
			for name, text := range packed.Settings {
				equal(t, name+" has a secret or a build command", strings.Contains(string(text), "s3cret") || strings.Contains(string(text), "make"), false)
			}
		})
	}
}

func TestAPackedAppHasItsFilesFromAnywhere(t *testing.T) {
	inFolder(t, map[string]string{"site/index.html": "page", "site/.git/config": "", "app/modules/front.wasm": "", "app/runner.toml": "static = ['../site::/site']"})
	t.Chdir("app")
	packed := pack(t, commandLine())
	equal(t, "the files", packed.Files[0].Files(), "[static/0/index.html]")
	served := unpack(t, packed)
	equal(t, "the route", served.StaticFolders()[0].Route, packed.App.StaticFolders()[0].Route)
	equal(t, "the folder", served.StaticFolders()[0].Dir, "static/0")
}

func TestWhatOnlyTheServerHasIsNamedAndNotRead(t *testing.T) {
	inFolder(t, map[string]string{"modules/front.wasm": "", "runner.toml": "data-dir = 'state'\nenv-file = ['absent.env']\ndir = ['state/up::/up', '/srv/absent::/media::ro']"})
	in := commandLine("env=TOKEN", "env=UNSET")
	in.Given = append(in.Given, setting.Given{Row: wasi.Env.Row, Text: "KEY=s3cret", Origin: setting.Origin{Source: setting.FromVariable, Name: "RUNNER_ENV"}})
	packed := pack(t, in)
	equal(t, "runner.toml", string(packed.Settings[DefaultConfigFile]),
		"dir = ['data/up::/up', '/srv/absent::/media::ro']\nenv-file = ['absent.env']\npass-env = ['TOKEN', 'UNSET']\n")
}

func TestASecretFailsThePacking(t *testing.T) {
	const manifest = `spin_manifest_version = 2
application = { name = "shop" }
variables = { key = { default = "s3cret", secret = true } }
trigger.http = [{ route = "/...", component = "front" }]
component.front = { source = "modules/front.wasm", files = [%q] }`
	for cause, c := range map[string]struct {
		files map[string]string
		words []string
	}{
		"has a password":               {nil, []string{"keyvalue=default=redis://:s3cret@db.example"}},
		"the variable key is secret":   {map[string]string{"spin.toml": fmt.Sprintf(manifest, "modules/*")}, []string{"spin.toml", "config-var=key=s3cret"}},
		".env: holds secrets":          {map[string]string{"spin.toml": fmt.Sprintf(manifest, ".env"), ".env": "A=s3cret"}, []string{"spin.toml"}},
		"public/vars: holds secrets":   {map[string]string{"public/vars": "A=s3cret"}, []string{"static=public::/", "env-file=public/vars"}},
		"public/k.pem: holds secrets":  {map[string]string{"public/k.pem": "s3cret", "c.pem": ""}, []string{"static=public::/", "tls-key=public/k.pem", "tls-cert=c.pem"}},
		"neither KEY=VALUE nor the na": {nil, []string{"env=KEY:s3cret"}},
	} {
		files := map[string]string{"modules/front.wasm": ""}
		maps.Copy(files, c.files)
		inFolder(t, files)
		if _, err := commandLine(c.words...).Pack(); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%v: got %v, want %q", c.words, err, cause)
		}
	}
	inFolder(t, map[string]string{"modules/front.wasm": "", "spin.toml": fmt.Sprintf(manifest, "modules/*")})
	equal(t, "a secret's default is packed", strings.Contains(string(pack(t, commandLine("spin.toml")).Settings[PackedManifest]), "s3cret"), false)
}

func TestABadSealSaysWhatToDo(t *testing.T) {
	for text, cause := range map[string]string{
		"version = 2": "is version 2",
		"":            "pull the image again",
		"version = 1\n[[module]]\nname = 'a'\nhash = 'abc'":                 "pull the image again",
		"version = 1\n[[module]]\nname = 'a'":                               "pull the image again",
		"version = 1\n[[module]]\nhash = '" + strings.Repeat("a", 64) + "'": "pull the image again",
	} {
		inFolder(t, map[string]string{PackedSeal: text})
		if _, err := commandLine("seal=" + PackedSeal).Read(ToServe); err == nil || !strings.Contains(err.Error(), PackedSeal+": ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", text, err, cause)
		}
	}
}
