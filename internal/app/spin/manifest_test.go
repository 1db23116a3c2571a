package spin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/services/config"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/network/route"
	"github.com/runner/runner/internal/network/static"
)

const header = "spin_manifest_version = 2\n[application]\nname = 'app'\n"

// oneComponent takes 8 lines, and ends in the component's table.
const oneComponent = header + "[[trigger.http]]\nroute = '/...'\ncomponent = 'a'\n[component.a]\nsource = 'a.wasm'\n"

func parsed(t *testing.T, path, text string) *Manifest {
	t.Helper()
	app, err := Parse(path, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return app
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestEachProblemIsRefusedWithItsLine(t *testing.T) {
	trigger := func(lines string) string { return oneComponent + "[[trigger.http]]\n" + lines }
	for text, want := range map[string]string{
		"spin_manifest_version = '1'":                                                    "1: runner does not support manifest version 1",
		"name = 'x'\nspin_version = '1'":                                                 "2: runner does not support manifest version 1",
		"spin_manifest_version = '2'":                                                    "1: runner reads only",
		"[modules.a]":                                                                    "1: this is not a Spin manifest",
		"spin_manifest_version = 2\n[[":                                                  "2: ",
		header:                                                                           "1: the app has no [[trigger.http]]",
		header + "[trigger.http]\nroute = '/'":                                           "4: a trigger stands in double brackets",
		oneComponent + "sorce = 'b'":                                                     `9: unknown key "sorce"`,
		oneComponent + "files = 'public'":                                                `9: "files" needs a list`,
		oneComponent + "files = ['../secret']":                                           `9: "../secret" is not a path or pattern below`,
		oneComponent + "files = ['a[']":                                                  `9: "a[" is not a pattern`,
		oneComponent + "environment = { A = 1 }":                                         `9: "A" needs text in quotes`,
		oneComponent + "variables = { a = '{{ b }}' }":                                   `9: "b" is not under [variables]`,
		oneComponent + "variables = { a = '{{ b' }":                                      "9: a {{ has no }}",
		oneComponent + "variables = { Api = '' }":                                        `9: "Api" is not a variable's name`,
		oneComponent + "allowed_outbound_hosts = ['example.com']":                        `9: the host "example.com" is not SCHEME://HOST`,
		oneComponent + "allowed_outbound_hosts = ['https://example.com/path']":           "9: the host",
		oneComponent + "key_value_stores = ['../a']":                                     `9: "../a" is not a name`,
		oneComponent + "[variables]\nv = {}":                                             "10: the variable v needs either a default or required",
		oneComponent + "[variables]\nv = { default = '', required = true }":              "10: the variable v needs either",
		oneComponent + "[component.b]\nsource = { url = 'https://example.com/b.wasm' }":  `10: "component.b.source.digest" is missing`,
		oneComponent + "[component.b]\nsource = 'https://example.com/b.wasm'":            "10: a source is a path, or",
		oneComponent + "[component.b]\nsource = { package = 'a:b', version = '1' }":      "10: runner does not support a source in a package registry",
		oneComponent + "[component.b_c]\nsource = 'b'":                                   `9: "b_c" is not a component's name`,
		oneComponent + "[application.trigger.http]\nbase = '/v1'":                        "10: a base is no longer supported",
		trigger("route = '/b'\ncomponent = 'b'"):                                         "11: there is no [component.b]",
		trigger("route = '/b'"):                                                          "9: a trigger needs either a component or a static_response",
		trigger("route = '/.../b'\ncomponent = 'a'"):                                     `10: "/.../b" is not a route`,
		trigger("route = '/:'\ncomponent = 'a'"):                                         "10: a parameter in the route",
		trigger("route = { private = false }\ncomponent = 'a'"):                          "10: a route is a pattern in quotes",
		trigger("route = '/b'\nstatic_response = { headers = { a = \"b\\r\\nc: d\" } }"): `11: the header "a" is not valid`,
	} {
		if _, err := Parse("spin.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), "spin.toml:"+want) {
			t.Errorf("%q\ngave %v\nwant %s", text, err, want)
		}
	}
}

func TestAllThatIsUnsupportedIsListedAtOnce(t *testing.T) {
	_, err := Parse("spin.toml", []byte(oneComponent+`ai_models = ["llama2-chat"]
[component.a.dependencies]
"a:b" = "1"
[[trigger.redis]]
channel = "c"
component = "a"`))
	equal(t, "the error", err, `spin.toml:9: runner does not support language models
spin.toml:10: runner does not support dependencies; compose them into the component, such as with `+"`wac plug`"+`
spin.toml:12: runner does not support the redis trigger, only http and cron`)
	parsed(t, "spin.toml", oneComponent+"ai_models = []\ndependencies = {}\n[component.a.build]\ncommand = 'make'")
}

func TestVariablesFillGrantsAndSecretsAreNotShown(t *testing.T) {
	app := parsed(t, "spin.toml", oneComponent+`variables = { url = "{{host}}/{{ token }}", plain = "{ x }" }
allowed_outbound_hosts = ["https://{{ host }}", "https://{{ token }}.example.com", "{{ spare }}", "redis://cache:6379", "*://db:5432"]
[variables]
host = { default = "example.com" }
spare = { default = "" }
token = { required = true, secret = true }
zone = { required = true }`)
	_, err := app.resolve(lookIn(nil), lookIn(nil))
	equal(t, "the error", err, "spin.toml:14: the variable token is required; set SPIN_VARIABLE_TOKEN, or pass the setting config-var = token=VALUE\n"+
		"spin.toml:15: the variable zone is required; set SPIN_VARIABLE_ZONE, or pass the setting config-var = zone=VALUE")

	grant := func(token string) (setting.Values, string, error) {
		values, err := app.resolve(lookIn([][2]string{{"token", token}}), lookIn([][2]string{{"SPIN_VARIABLE_TOKEN", "outer"}, {"SPIN_VARIABLE_ZONE", "outer"}}))
		equal(t, "the error", err, nil)
		return app.Components[0].Grants(values, nil)
	}
	grants, summary, err := grant("s3cret")
	equal(t, "the error", err, nil)
	equal(t, "the variables", config.Of(grants), "[[plain { x }] [url example.com/s3cret]]")
	equal(t, "rules", len(outbound.AllowHost.All(grants)), 5)
	equal(t, "the summary", summary, "hosts https://example.com, https://{{ token }}.example.com, *://db:5432; variables plain, url")
	for _, value := range grants {
		equal(t, value.Shown+" shows the secret", strings.Contains(value.Shown, "s3cret"), false)
	}
	_, _, err = grant("s3cret/")
	equal(t, "the error", err, `spin.toml:10: the host "https://{{ token }}.example.com" `+errNotAHost.Error())

	operator := setting.Values{wasi.Env.With(setting.Variables{"A": "1", "SPIN_VARIABLE_ZONE": "z"}, "", setting.Origin{})}
	equal(t, "the environment", wasi.NewGrants(app.Components[0].Settings(operator)).Env, "[[A 1]]")
}

func TestOfTwoEqualRoutesTheLaterCounts(t *testing.T) {
	app := parsed(t, "spin.toml", oneComponent+"[[trigger.http]]\nroute = '/...'\ncomponent = { source = 'b.wasm' }")
	equal(t, "the source", app.Component(route.NewTable(app.Routes).Match("/").Module).Source, "b.wasm")
	equal(t, "notices", app.Notices, "[spin.toml:10: the route /... is there twice, and as in Spin the later one counts]")
}

func TestSpinsOwnPathsReachNoComponent(t *testing.T) {
	app := parsed(t, "spin.toml", strings.Replace(oneComponent, "[[", "version = '1.2'\n[[", 1)+"[[trigger.http]]\nroute = '/.well-known/spin/mine'\ncomponent = 'a'")
	equal(t, "notices", app.Notices, "[spin.toml:11: as in Spin, no request reaches a route under /.well-known/spin/]")
	table := route.NewTable(append(app.Routes, route.Route{Files: &static.Mount{}}, route.Route{Path: "/.well-known/spin", Files: &static.Mount{}}))
	for name, want := range map[string]string{
		"health": "200 OK", "info": "200 {\n  \"name\": \"app\",\n  \"version\": \"1.2\"\n}", "mine": "404 ", "health/": "404 ", "": "404 ",
	} {
		m := table.Match("/.well-known/spin/" + name)
		equal(t, name, fmt.Sprint(m.Response.Status, " ", m.Response.Body), want)
		equal(t, "static folders that come first", len(m.Folders), 0)
	}
	equal(t, "the prefix without its slash", table.Match("/.well-known/spin").Path, "/...")
}
