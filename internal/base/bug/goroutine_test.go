package bug

import (
	"context"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestEveryWayToStartAGoroutineReportsItsFailure(t *testing.T) {
	trap := errors.New("a trap")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for name, start := range map[string]func(work func(), failed func(error)){
		"Go":        Go,
		"AfterFunc": func(work func(), failed func(error)) { AfterFunc(0, work, failed) },
		"AfterDone": func(work func(), failed func(error)) { AfterDone(ended, work, failed) },
	} {
		for want, work := range map[error]func(){trap: func() { panic(trap) }, errGoexit: runtime.Goexit} {
			failures := make(chan error)
			start(work, func(cause error) { failures <- cause })
			if got := <-failures; got != want {
				t.Errorf("%s: got %v, want %v", name, got, want)
			}
		}
	}
	if got := Guard(func() error { panic(trap) })(); got != trap {
		t.Errorf("Guard: got %v", got)
	}
	Run(func() {}, func(cause error) { t.Errorf("work that returned has failed with %v", cause) })
	Run(func() { panic(trap) }, func(error) { panic(trap) })
}

// worksForNoRequest lists what may start goroutines in its own way.
var worksForNoRequest = []string{
	"internal/base/bug/",
	"internal/cli/",                     // Its goroutines are the process's own, such as the one that waits for signals.
	"internal/native/compiler/child.go", // It runs in the compiler's process, whose death fails one module.
	"internal/testing/benchmark/", "internal/testing/wasitest/",
}

// bareGoroutines returns where a file starts a goroutine other than through this package.
func bareGoroutines(name string, source any) (places []string, _ error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source, 0)
	if err != nil {
		return nil, err
	}
	// callee returns "time.AfterFunc" and the like, and the empty text for what is no such call.
	callee := func(node ast.Node) string {
		if call, ok := node.(*ast.CallExpr); ok {
			if selector, ok := call.Fun.(*ast.SelectorExpr); ok {
				return fmt.Sprint(selector.X, ".", selector.Sel)
			}
		}
		return ""
	}
	ast.Inspect(file, func(node ast.Node) bool {
		_, isBare := node.(*ast.GoStmt)
		switch name := callee(node); {
		case strings.HasPrefix(name, "bug."):
		case strings.HasSuffix(name, ".AfterFunc"):
			isBare = true
		case strings.HasSuffix(name, ".Go"), strings.HasSuffix(name, ".TryGo"): // Those of sync and errgroup take only a function.
			args := node.(*ast.CallExpr).Args
			isBare = len(args) == 1 && callee(args[0]) != "bug.Guard"
		}
		if isBare {
			places = append(places, files.Position(node.Pos()).String())
		}
		return true
	})
	return places, nil
}

func TestNoCodeThatServesRequestsStartsABareGoroutine(t *testing.T) {
	const sample = `package p
func f() { go f(); time.AfterFunc(0, f); context.AfterFunc(c, f); group.Go(f); group.Go(bug.Guard(f)); bug.Go(f, nil); bug.AfterFunc(0, f, nil) }`
	if places, err := bareGoroutines("sample.go", sample); len(places) != 4 {
		t.Fatalf("in the sample it finds %q, %v", places, err)
	}
	for _, folder := range []string{"aot", "cache", "internal", "runner"} {
		err := filepath.WalkDir("../../../"+folder, func(path string, _ fs.DirEntry, err error) error {
			isExempt := slices.ContainsFunc(worksForNoRequest, func(exempt string) bool { return strings.HasPrefix(path, "../../../"+exempt) })
			if err != nil || isExempt || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			places, err := bareGoroutines(path, nil)
			for _, place := range places {
				t.Errorf("%s: a panic on this goroutine would end the server; start it through package bug", place)
			}
			return err
		})
		if err != nil {
			t.Error(err)
		}
	}
}
