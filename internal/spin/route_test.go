package spin

import (
	"fmt"
	"math/rand/v2"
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
