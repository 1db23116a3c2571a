// This program calls the plugins that it is given. Run ./build.sh, and then: go run . *.wasm
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/runner/plugin"
)

type Summary struct {
	Count   uint32
	Longest string
}

func main() {
	ctx := context.Background()
	store := must(cache.Open(filepath.Join(must(os.UserCacheDir()), "runner", "aot")))
	loader := aot.NewLoader(must(aot.NewEngine(aot.Config{})), store)
	imports := map[string]any{"is-filler": func(word string) bool { return word == "the" || word == "a" }}

	for _, path := range os.Args[1:] {
		p := must(plugin.Load(ctx, loader, path, plugin.Config{Imports: imports}))
		in := must(p.NewInstance(ctx)) // A resource needs an instance that lasts.
		var summarize func(ctx context.Context, text string) (Summary, error)
		var newTally func(ctx context.Context) (*plugin.Resource, error)
		var add func(ctx context.Context, tally *plugin.Resource, word string) (uint32, error)
		must(0, errors.Join(
			p.Bind("summarize", &summarize), // Each call gets a fresh instance.
			in.Bind("[constructor]tally", &newTally),
			in.Bind("[method]tally.add", &add),
		))

		fmt.Printf("%s: %+v\n", path, must(summarize(ctx, "the cache starts a component quickly")))
		_, err := summarize(ctx, "the the")
		fmt.Println("  an error:", err)

		tally := must(newTally(ctx))
		fmt.Println("  a tally:", must(add(ctx, tally, "go")), must(add(ctx, tally, "go")), must(add(ctx, tally, "wasm")))
		p.Close() // That closes its instances too.
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
