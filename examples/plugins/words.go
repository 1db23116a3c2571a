package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/runner/runner/runner/plugin"
)

type Summary struct {
	Count   uint32
	Longest string
}

// countWords makes typed calls to a plugin of the world in plugin.wit.
func countWords(ctx context.Context, p *plugin.Plugin) {
	in := must(p.NewInstance(ctx)) // A resource needs an instance that lasts.
	defer in.Close()
	var summarize func(ctx context.Context, text string) (Summary, error)
	var newTally func(ctx context.Context) (*plugin.Resource, error)
	var add func(ctx context.Context, tally *plugin.Resource, word string) (uint32, error)
	must(0, errors.Join(
		p.Bind("summarize", &summarize), // Each call gets a fresh instance.
		in.Bind("[constructor]tally", &newTally),
		in.Bind("[method]tally.add", &add),
	))

	fmt.Printf("%+v\n", must(summarize(ctx, "the cache starts a component quickly")))
	_, err := summarize(ctx, "the the")
	fmt.Println("an error:", err)

	tally := must(newTally(ctx))
	fmt.Println("a tally:", must(add(ctx, tally, "go")), must(add(ctx, tally, "go")), must(add(ctx, tally, "wasm")))
}
