package structure

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/runner/runner/"

var repository = os.DirFS("../../..")

// A source is a file that is no test.
type source struct {
	path string
	*ast.File
}

func parse(name string, text any) source {
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ParseComments)
	if err != nil {
		panic(err)
	}
	return source{name, file}
}

func read(name string) []byte {
	text, err := fs.ReadFile(repository, name)
	if err != nil {
		panic(err)
	}
	return text
}

// sources has the files for every platform and build tag.
var sources = sync.OnceValue(func() (all []source) {
	for _, top := range []string{"aot", "cache", "runner", "internal"} {
		err := fs.WalkDir(repository, top, func(name string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
				all = append(all, parse(name, read(name)))
			}
			return err
		})
		if err != nil {
			panic(err)
		}
	}
	return all
})

func isIn(name string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(name+"/", folder+"/") })
}

func (s source) imports() (paths []string) {
	for _, spec := range s.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		paths = append(paths, imported)
	}
	return paths
}

// layers returns the folders in each row of the table in docs/architecture.md, from the top. So the page cannot go stale.
func layers() (rows [][]string) {
	_, text, _ := strings.Cut(string(read("docs/architecture.md")), "\n## Layers\n")
	text, _, _ = strings.Cut(text, "\n## ")
	for line := range strings.Lines(text) {
		if first, _, isRow := strings.Cut(line, " | "); isRow && strings.HasPrefix(first, "| `") {
			rows = append(rows, regexp.MustCompile("[a-z/]+").FindAllString(first, -1))
		}
	}
	return rows
}

// wrongImports returns what a file imports against the rules.
func wrongImports(s source, rows [][]string) (faults []string) {
	placeOf := func(name string) (row int, folder string) {
		for row, folders := range rows {
			if at := slices.IndexFunc(folders, func(folder string) bool { return isIn(name, folder) }); at >= 0 {
				return row, folders[at]
			}
		}
		return -1, ""
	}
	ownRow, own := placeOf(s.path)
	if ownRow < 0 {
		return []string{"is in no layer"}
	}
	for _, imported := range s.imports() {
		name, isOurs := strings.CutPrefix(imported, module)
		row, folder := placeOf(name)
		isOneService := isIn(path.Dir(name), "internal/host/services")
		mustTreatServicesAlike := isIn(s.path, "internal/host", "internal/guest", "internal/trigger") && path.Dir(s.path) != "internal/host/services"
		switch {
		case imported == "C" && own != "internal/native":
			faults = append(faults, "uses cgo")
		case isOurs && folder != own && row <= ownRow:
			faults = append(faults, "imports "+name+", which is not below it")
		case name == "internal/app/spin" && own != "internal/app":
			faults = append(faults, "knows of Spin")
		case isOneService && mustTreatServicesAlike:
			faults = append(faults, "imports the service "+path.Base(name)+", and not the list of all")
		}
	}
	return faults
}

func TestAFolderImportsOnlyFromTheLayersBelowIt(t *testing.T) {
	rows := layers()
	for _, s := range sources() {
		for _, fault := range wrongImports(s, rows) {
			t.Errorf("%s %s", s.path, fault)
		}
	}
	for _, folder := range slices.Concat(rows...) {
		if !slices.ContainsFunc(sources(), func(s source) bool { return isIn(s.path, folder) }) {
			t.Errorf("the table has %s, which has no code", folder)
		}
	}
	for file, want := range map[string]string{
		"internal/wasm/abi internal/native/capi":                "[imports internal/native/capi, which is not below it]",
		"internal/store/sqldb internal/network/outbound":        "[imports internal/network/outbound, which is not below it]",
		"internal/cli internal/testing/wast":                    "[imports internal/testing/wast, which is not below it]",
		"internal/trigger/server internal/app/spin":             "[knows of Spin]",
		"internal/host/wasi internal/host/services/kv":          "[imports the service kv, and not the list of all]",
		"internal/elsewhere internal/base/bug":                  "[is in no layer]",
		"internal/network/outbound internal/network/exchange":   "[]",
		"internal/host/services/sockets internal/base/setting ": "[]",
	} {
		words := strings.Fields(file)
		if got := fmt.Sprint(wrongImports(parse(words[0]+"/a.go", "package a; import _ "+strconv.Quote(module+words[1])), rows)); got != want {
			t.Errorf("%s: got %s, want %s", file, got, want)
		}
	}
}

func TestEveryPackageSaysWhatItIsForAndIsInTheManual(t *testing.T) {
	isDescribed, manual := map[string]bool{}, string(read("docs/architecture.md"))
	for _, s := range sources() {
		isDescribed[path.Dir(s.path)] = isDescribed[path.Dir(s.path)] || s.Doc != nil
	}
	for folder, is := range isDescribed {
		if !is {
			t.Errorf("%s has no package comment", folder)
		}
		if !regexp.MustCompile("[`/]" + path.Base(folder) + "`").MatchString(manual) {
			t.Errorf("docs/architecture.md does not name %s", folder)
		}
	}
}

// eachText visits the string literals of a file, each with the node that it is a part of.
func (s source) eachText(visit func(text string, literal, parent ast.Node)) {
	ast.PreorderStack(s.File, nil, func(node ast.Node, above []ast.Node) bool {
		if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
			text, _ := strconv.Unquote(literal.Value)
			visit(text, literal, above[len(above)-1])
		}
		return true
	})
}

func TestEachMentionIsOfARealSetting(t *testing.T) {
	reference, mentions := string(read("docs/commands.md")), 0
	for _, s := range sources() {
		s.eachText(func(text string, literal, parent ast.Node) {
			call, isCall := parent.(*ast.CallExpr)
			if !isCall || !strings.HasPrefix(types.ExprString(call.Fun), "mention.Setting") || call.Args[0] != literal {
				return
			}
			if mentions++; !regexp.MustCompile("`--" + regexp.QuoteMeta(text) + "[ `]").MatchString(reference) {
				t.Errorf("%s mentions %q, which is no setting", s.path, text)
			}
		})
	}
	if mentions < 10 {
		t.Errorf("only %d mentions were found", mentions)
	}
}

func TestNoLibrarySpellsAFlag(t *testing.T) {
	// A whole command in backticks is the same for everyone.
	wholeCommand, flag := regexp.MustCompile("`[^`]*`"), regexp.MustCompile(`[ (]--[a-z][a-z-]+|^--[a-z-]+ `)
	for _, s := range sources() {
		s.eachText(func(text string, _, parent ast.Node) {
			field, _ := parent.(*ast.KeyValueExpr)
			isForCommandLine := isIn(s.path, "internal/cli", "internal/testing") || field != nil && types.ExprString(field.Key) == "Help"
			if spelled := flag.FindString(wholeCommand.ReplaceAllString(text, "")); spelled != "" && !isForCommandLine {
				t.Errorf("%s spells the flag %s; use package mention", s.path, spelled)
			}
		})
	}
}
