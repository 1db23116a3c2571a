package spin

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTheMostSpecificRouteWinsInAnyOrder(t *testing.T) {
	patterns := []string{"/...", "/", "/users/...", "/users", "/users/:id", "/users/me", "/users/:id/posts/...", "/:kind/new", "/files/:name.:ext", "/files/:name"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		random.Shuffle(len(patterns), func(i, j int) { patterns[i], patterns[j] = patterns[j], patterns[i] })
		text := header + "[component.a]\nsource = 'a.wasm'\n"
		for _, pattern := range patterns {
			text += fmt.Sprintf("[[trigger.http]]\nroute = %q\ncomponent = 'a'\n", pattern)
		}
		app := parsed(t, "spin.toml", text)
		for path, want := range map[string]string{
			"/":                  "/ [] ",
			"/other/x":           "/... [] /other/x",
			"/users":             "/users [] ",
			"/users/":            "/users [] ",
			"/usersx":            "/... [] /usersx",
			"/users/me":          "/users/me [] ",
			"/users/a%2Fb":       "/users/:id [a%2Fb] ",
			"/users/new":         "/users/:id [new] ",
			"/posts/new":         "/:kind/new [posts] ",
			"/users/7/likes":     "/users/... [] /7/likes",
			"/users/7/posts":     "/users/:id/posts/... [7] ",
			"/users/7/posts/":    "/users/:id/posts/... [7] /",
			"/users/7/posts/a/b": "/users/:id/posts/... [7] /a/b",
			"/files/a.tar.gz":    "/files/:name.:ext [a tar.gz] ",
			"/files/a":           "/files/:name [a] ",
		} {
			m := app.Match(path)
			equal(t, path, fmt.Sprintf("%s %v %s", m.Pattern, m.values[:len(m.parameters)], m.rest), want)
		}
	}
}

func TestOfTwoEqualRoutesTheLaterCounts(t *testing.T) {
	app := parsed(t, "spin.toml", oneComponent+"[[trigger.http]]\nroute = '/...'\ncomponent = { source = 'b.wasm' }")
	equal(t, "the source", app.Match("/").Component.Source, "b.wasm")
	equal(t, "notices", app.Notices, "[spin.toml:10: the route /... is there twice, and as in Spin the later one counts]")
}

func withRoutes(t *testing.T, patterns ...string) *App {
	text := header + "version = '1.2'\n[component.a]\nsource = 'a.wasm'\n"
	for _, pattern := range patterns {
		text += fmt.Sprintf("[[trigger.http]]\nroute = %q\ncomponent = 'a'\n", pattern)
	}
	return parsed(t, "spin.toml", text)
}

func TestSlashesAndDotsMatchAsInSpin(t *testing.T) {
	patterns := []string{"/...", "/a/b", "/a/:x/c", "/w/...", "/f/:name.:ext", "/f/:name.json", "/f/index.:ext", "/f/:name", "/v1.0/...", "/g/file.*"}
	for range 2 {
		app := withRoutes(t, patterns...)
		for path, want := range map[string]string{
			"//a/b//":       "/a/b [] ",
			"/a//b":         "/... [] /a//b",
			"/a//c":         "/a/:x/c [] ",
			"//x//":         "/... [] /x/",
			"/w//x":         "/w/... [] //x",
			"/w/x//y//":     "/w/... [] /x//y/",
			"/w//":          "/w/... [] /",
			"/f/a.json":     "/f/:name.json [a] ",
			"/f/a.b.json":   "/f/:name.:ext [a b.json] ",
			"/f/index.json": "/f/index.:ext [json] ",
			"/f/.env":       "/f/:name.:ext [ env] ",
			"/f/a.":         "/f/:name [a.] ",
			"/f//a":         "/... [] /f//a",
			"/v1.0/x":       "/v1.0/... [] /x",
			"/v1x0/x":       "/... [] /v1x0/x",
			"/g/file.txt":   "/g/file.* [] /txt",
		} {
			m := app.Match(path)
			equal(t, path, fmt.Sprintf("%s %v %s", m.Pattern, m.values, m.rest), want)
		}
		slices.Reverse(patterns)
	}
}

func TestSpinsOwnPathsReachNoComponent(t *testing.T) {
	app := withRoutes(t, "/...", "/.well-known/spin/mine")
	equal(t, "notices", app.Notices, "[spin.toml:11: as in Spin, no request reaches a route under /.well-known/spin/]")
	for name, want := range map[string]string{
		"health": "200 OK", "info": "200 {\n  \"name\": \"app\",\n  \"version\": \"1.2\"\n}", "mine": "404 ", "health/": "404 ", "": "404 ",
	} {
		m := app.Match("/.well-known/spin/" + name)
		equal(t, name, fmt.Sprint(m.Response.Status, " ", m.Response.Body), want)
		equal(t, "it comes before any static folder", m.Outranks(0) && m.Outranks(2), true)
	}
	equal(t, "the prefix without its slash", app.Match("/.well-known/spin").Pattern, "/...")
}

func TestARouteOutranksOnlyAFolderThatIsLessSpecific(t *testing.T) {
	// The results are for folders at /, /a and /a/b.
	for pattern, want := range map[string]string{
		"/...": "false false false", "/a/...": "true false false", "/a.b/...": "true false false", "/:x/b": "true false false",
		"/a/:x": "true true false", "/a/b/...": "true true false", "/a/b": "true true true", "/a/b/c": "true true true",
	} {
		r := withRoutes(t, pattern).Routes[0]
		equal(t, pattern, fmt.Sprint(r.Outranks(0), r.Outranks(1), r.Outranks(2)), want)
	}
}
