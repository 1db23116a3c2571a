// This program embeds its plugins. ./build.sh adds rust.wasm, js.wasm and python.wasm to numbers.wat.
//
//	go run . list numbers.wat
//	go run . call numbers.wat divide 17 5    the arguments are JSON
//	go run . reload numbers.wat gcd 12 18    the same call from 8 goroutines, through 20 reloads
//	go run . words rust.wasm                 typed calls, and a resource
package main

import (
	"context"
	"embed"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/runner/plugin"
)

//go:embed plugins
var embedded embed.FS

func main() {
	aot.IsolateCompiles()
	if len(os.Args) < 3 {
		log.Fatal("usage: list|words PLUGIN, or call|reload PLUGIN FUNCTION [ARGUMENT...]")
	}
	ctx, command, name, rest := context.Background(), os.Args[1], os.Args[2], os.Args[3:]
	store := must(cache.Open(filepath.Join(must(os.UserCacheDir()), "runner", "aot")))
	engine := must(aot.NewEngine(aot.Config{}))
	loader := aot.NewLoader(engine, store)
	config := plugin.Config{Imports: map[string]any{"is-filler": func(word string) bool { return word == "the" || word == "a" }}}
	load := func() *plugin.Plugin {
		return must(plugin.LoadBytes(ctx, loader, name, must(embedded.ReadFile("plugins/"+name)), config))
	}

	p := load()
	switch command {
	case "list":
		for _, f := range p.Exports() {
			fmt.Printf("%s: %s\n", f.Name, f.WIT)
		}
	case "call":
		fmt.Println(must(must(bindByName(p, rest))(ctx)))
	case "reload":
		p = reloadUnderLoad(ctx, p, load, rest)
	case "words":
		countWords(ctx, p)
	default:
		log.Fatalf("there is no command %q", command)
	}
	p.Close() // That closes its instances too.
	must(0, engine.Close())
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
