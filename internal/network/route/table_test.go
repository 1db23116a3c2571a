package route

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/network/static"
)

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func patterned(t testing.TB, texts ...string) (routes []Route) {
	for _, text := range texts {
		pattern, err := ParsePattern(text)
		if err != nil {
			t.Fatal(err)
		}
		routes = append(routes, Route{Kind: Patterned, Path: text, Pattern: pattern, Module: text})
	}
	return routes
}

func module(prefix string) Route { return Route{Path: CleanPrefix(prefix), Module: prefix} }
func folder(prefix string) Route {
	return Route{Path: CleanPrefix(prefix), Files: &static.Mount{Dir: prefix}}
}

// describe writes a match as its module, its prefix, and the first folder with the path in that.
func describe(m Match) string {
	text := "nothing"
	if m.Route != nil {
		text = m.Module + " " + m.Prefix
	}
	if m.Folders != nil {
		text += " after " + m.Folders[0].Dir + " " + m.InFolder
	}
	return strings.TrimSpace(text)
}

func TestTheMostSpecificPatternWinsInAnyOrder(t *testing.T) {
	patterns := []string{"/...", "/", "/users/...", "/users", "/users/:id", "/users/me", "/users/:id/posts/...", "/:kind/new", "/files/:name.:ext", "/files/:name"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		random.Shuffle(len(patterns), func(i, j int) { patterns[i], patterns[j] = patterns[j], patterns[i] })
		table := NewTable(patterned(t, patterns...))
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
			m := table.Match(path)
			equal(t, path, fmt.Sprintf("%s %v %s", m.Path, m.Values, m.Rest), want)
		}
	}
}

func TestSlashesAndDotsMatchAsInSpin(t *testing.T) {
	patterns := []string{"/...", "/a/b", "/a/:x/c", "/w/...", "/f/:name.:ext", "/f/:name.json", "/f/index.:ext", "/f/:name", "/v1.0/...", "/g/file.*"}
	for range 2 {
		table := NewTable(patterned(t, patterns...))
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
			m := table.Match(path)
			equal(t, path, fmt.Sprintf("%s %v %s", m.Path, m.Values, m.Rest), want)
		}
		slices.Reverse(patterns)
	}
}

func TestAPatternOutranksOnlyAFolderThatIsLessSpecific(t *testing.T) {
	// The results are for folders at /, /a and /a/b.
	for pattern, want := range map[string]string{
		"/...": "false false false", "/a/...": "true false false", "/a.b/...": "true false false", "/:x/b": "true false false",
		"/a/:x": "true true false", "/a/b/...": "true true false", "/a/b": "true true true", "/a/b/c": "true true true",
	} {
		p := patterned(t, pattern)[0].Pattern
		equal(t, pattern, fmt.Sprint(p.outranks(0), p.outranks(1), p.outranks(2)), want)
	}
}

func TestPrefixesPatternsAndFoldersShareOneTable(t *testing.T) {
	table := NewTable(slices.Concat(patterned(t, "/shop/:id/photo", "/docs/...", "/:any/feed"), []Route{
		module("/shop"), module("/shop/admin"), module("/cafe\u0301"), module("/50%"), folder("/"), folder("/shop"),
		{Kind: Host, Path: "billing", Module: "first"}, {Kind: Host, Path: "billing", Module: "second"},
	}))
	for path, want := range map[string]string{
		"/":                 "nothing after / /",
		"*":                 "nothing after / *",
		"/shop":             "/shop /shop after /shop",
		"/shopping":         "nothing after / /shopping",
		"/%73hop/a%2Fb":     "/shop /%73hop after /shop /a%2Fb",
		"/shop%2Fadmin":     "nothing after / /shop%2Fadmin",
		"//shop":            "nothing after / //shop",
		"/shop/admin/users": "/shop/admin /shop/admin",
		"/shop/7/photo":     "/shop/:id/photo",
		"/shop/admin/photo": "/shop/admin /shop/admin",
		"/shop/feed":        "/shop /shop after /shop /feed",
		"/news/feed":        "/:any/feed",
		"/docs/a":           "/docs/...",
		"/caf%C3%A9/x":      "/cafe\u0301 /caf%C3%A9",
		"/50%25":            "/50% /50%25",
		"/50%":              "nothing after / /50%",
	} {
		equal(t, path, describe(table.Match(path)), want)
	}
	equal(t, "a host in any case", describe(table.MatchHost("Billing", "/x")), "first")
	equal(t, "an unknown host", describe(table.MatchHost("shop", "/x")), "nothing")
}

// The tree only narrows the search, so it must find what trying every pattern in order finds.
func TestTheTreeAgreesWithTryingEveryPattern(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	draw := func(choices []string, most int) (text string) {
		for range random.IntN(most + 1) {
			text += "/" + choices[random.IntN(len(choices))]
		}
		return text
	}
	matched := 0
	for range 300 {
		var texts []string
		for range 12 {
			text := draw([]string{"a", "b", "a.b", "%61", ":x", ":x.b", "a.:y", ":x.:y", ""}, 3) + draw([]string{"...", "a.*", ":x.*"}, 1)
			texts = append(texts, text)
		}
		routes := patterned(t, texts...)
		table := NewTable(routes)
		for range 60 {
			path := draw([]string{"a", "b", "c", "a.b", "a.", ".b", "a.b.c", "%61", "%", "a%2Fb", ""}, 4)
			var want *Route
			for i, r := range routes {
				if _, _, matches := r.Pattern.match(path); matches && (want == nil || byPrecedence(r.Pattern, want.Pattern) < 0) {
					want = &routes[i]
				}
			}
			if got := table.Match(path).Route; got != want {
				t.Fatalf("%q among %q: got %+v, want %+v", path, texts, got, want)
			}
			if want != nil {
				matched++
			}
		}
	}
	equal(t, "many paths have matched", matched > 5000, true)
}

func BenchmarkMatch(b *testing.B) {
	for _, count := range []int{1, 1000} {
		var texts []string
		var prefixes []Route
		for i := range count {
			texts, prefixes = append(texts, fmt.Sprintf("/api/r%d/:id", i)), append(prefixes, module(fmt.Sprint("/api/r", i)))
		}
		last := fmt.Sprintf("/api/r%d/7", count-1)
		for kind, table := range map[string]*Table{"patterns": NewTable(patterned(b, texts...)), "prefixes": NewTable(prefixes)} {
			b.Run(fmt.Sprint(kind, "/", count), func(b *testing.B) {
				for b.Loop() {
					if table.Match(last).Route == nil {
						b.Fatal("no route")
					}
				}
			})
		}
	}
}
