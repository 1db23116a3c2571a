package tomldoc

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func parse(t *testing.T, text string) Node {
	top, err := Parse("a.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return top
}

// at follows keys and indexes that are joined with slashes.
func at(n Node, path string) Node {
	for key := range strings.SplitSeq(path, "/") {
		if index, err := strconv.Atoi(key); err == nil {
			n = n.Items()[index]
		} else {
			n = n.Get(key)
		}
	}
	return n
}

func TestEachNodeKnowsItsLine(t *testing.T) {
	const text = `# 1
plain = 2
"a.b" = 3
a.b = 4
long = """
6"""
list = [
  "8",
  { key = 9, inner = [
    10] },
  11,
  true,
  [
    "14"],
  ["15"],
  2001-01-01,
]
[table.sub]
key = 19
[[many]]
key = 21
[[many.nested]]
[[many]]
key = 24
[[many.nested]]
[many.sub]
key = 27
`
	for _, ending := range []string{"\n", "\r\n"} {
		top := parse(t, strings.ReplaceAll(text, "\n", ending))
		for path, line := range map[string]int{
			"plain": 2, "a.b": 3, "a/b": 4, "long": 5, "absent": 1,
			"list": 7, "list/0": 8, "list/1": 9, "list/1/key": 9, "list/1/inner/0": 10, "list/2": 11, "list/3": 12,
			"list/4/0": 14, "list/5/0": 15, "list/6": 16,
			"table": 18, "table/sub/key": 19, "table/sub/absent/deeper": 18,
			"many/0": 20, "many/0/key": 21, "many/0/nested/0": 22, "many/1": 23, "many/1/key": 24, "many/1/nested/0": 25, "many/1/sub/key": 27,
		} {
			if got, want := at(top, path).Position(), fmt.Sprint("a.toml:", line); got != want {
				t.Errorf("%s with %q: got %s, want %s", path, ending, got, want)
			}
		}
	}
}

func TestValuesAreReadWithoutProblems(t *testing.T) {
	top := parse(t, "on = true\nnames = ['x', 'y']\nnone = []\n[t]\nb = 'B'\na = 'A'")
	var entries []string
	for _, entry := range top.Get("t").Only("a", "b").Entries() {
		entries = append(entries, entry.Path()+"="+entry.Required().Text())
	}
	top.Get("none").Unsupported("that", "")
	top.Get("absent").Unsupported("that", "")
	got := fmt.Sprint(top.Get("on").Flag(), top.Get("absent").Flag(), top.Get("names").Texts(), entries, top.Get("t").IsTable(), top.Get("on").IsTable())
	if got != "true false [x y] [t.a=A t.b=B] true false" || top.Err() != nil {
		t.Errorf("got %s and %v", got, top.Err())
	}
}

func TestProblemsComeOnceEachInTheOrderOfTheFile(t *testing.T) {
	top := parse(t, "on = 'yes'\nnames = [\n'x',\n4]\nold = [1]\n[t]\ntypo = 1")
	top.Get("t").Only("a", "b").Get("a").Required()
	top.Get("old").Unsupported("old things", "; remove them")
	top.Get("names").Texts()
	top.Get("on").Flag()
	top.Get("on").Flag()
	want := []string{
		`a.toml:1: "on" needs true or false without quotes`,
		`a.toml:4: "names" needs text in quotes`,
		`a.toml:5: runner does not support old things; remove them`,
		`a.toml:6: "t.a" is missing`,
		`a.toml:7: unknown key "typo"; here there can be a, b`,
	}
	if got := strings.Split(top.Err().Error(), "\n"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestBadSyntaxIsAProblemWithItsLine(t *testing.T) {
	_, err := Parse("a.toml", []byte("a = 1\n\nb = = 2\n"))
	if problem, _ := errors.AsType[Problem](err); problem.Line != 3 || !strings.HasPrefix(problem.Text, "a.toml:3") {
		t.Errorf("got %#v", err)
	}
}
