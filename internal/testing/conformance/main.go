// Command conformance runs every .wast file below the folders that it is given through runner's linker, using package
// wast. It fails if a script fails, if there is none, or if runner recovered from an internal error.
// scripts/conformance.sh runs it.
package main

import (
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/testing/wast"
)

func main() {
	log.SetFlags(0)
	engine, err := aot.NewEngine(aot.Config{Instances: -1})
	if err != nil {
		log.Fatal(err)
	}
	passed, failed := 0, 0
	for _, root := range os.Args[1:] {
		err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil || entry.IsDir() || filepath.Ext(path) != ".wast":
			case passes(engine, path):
				passed++
			default:
				failed++
			}
			return err
		})
		if err != nil {
			log.Fatal(err)
		}
	}
	if passed+failed == 0 {
		log.Fatal("no .wast files were found")
	}
	fmt.Printf("%d passed, %d failed\n", passed, failed)
	if failed > 0 || bug.Count() > 0 {
		os.Exit(1)
	}
}

func passes(engine *aot.Engine, path string) bool {
	script, err := os.ReadFile(path)
	if err != nil {
		fmt.Println(err)
		return false
	}
	failures := wast.Run(engine, string(script))
	for _, failure := range failures {
		fmt.Printf("%s: %v\n", path, failure)
	}
	return failures == nil
}
