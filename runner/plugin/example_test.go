package plugin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/runner/plugin"
)

func Example() {
	ctx := context.Background()
	engine, err := aot.NewEngine(aot.Config{})
	if err != nil {
		log.Fatal(err)
	}
	loader := aot.NewLoader(engine, cache.NewMemory()) // or cache.Open(dir)
	p, err := plugin.Load(ctx, loader, "../../testdata/guests/plugin.wasm", plugin.Config{StubImports: true})
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	// add: func(a: u32, b: u32) -> u32
	var add func(ctx context.Context, a, b uint32) (uint32, error)
	if err := p.Bind("add", &add); err != nil {
		log.Fatal(err)
	}
	fmt.Println(add(ctx, 1, 2))
	// Output: 3 <nil>
}

// Problem fits variant problem { missing, invalid(string) }.
type Problem struct {
	Missing bool
	Invalid *string
}

func (Problem) Error() string { return "the key has a problem" }

// The guest's ask returns what the host's lookup does, a result<string, problem>.
func Example_hostFunction() {
	ctx := context.Background()
	p, err := plugin.Load(ctx, loader, guest, plugin.Config{StubImports: true, Imports: map[string]any{
		"test:plugin/host#lookup": func(_ context.Context, key string) (string, error) {
			if key != "colour" {
				return "", Problem{Missing: true}
			}
			return "green", nil
		},
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	var ask func(ctx context.Context, key string) (string, error)
	if err := p.Bind("ask", &ask); err != nil {
		log.Fatal(err)
	}
	fmt.Println(ask(ctx, "colour"))
	_, err = ask(ctx, "size")
	problem, _ := errors.AsType[Problem](err)
	fmt.Println(err, problem.Missing)
	// Output:
	// green <nil>
	// missing true
}

func ExampleResource() {
	ctx := context.Background()
	p, err := plugin.Load(ctx, loader, guest, plugin.Config{StubImports: true})
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()
	in, err := p.NewInstance(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer in.Close()

	var newCounter func(ctx context.Context, start uint32) (*plugin.Resource, error)
	var add func(ctx context.Context, counter *plugin.Resource, n uint32) (uint32, error)
	if err := errors.Join(in.Bind("[constructor]counter", &newCounter), in.Bind("[method]counter.add", &add)); err != nil {
		log.Fatal(err)
	}
	counter, err := newCounter(ctx, 10)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(add(ctx, counter, 1))
	fmt.Println(add(ctx, counter, 2))
	fmt.Println(counter.Close(ctx))
	// Output:
	// 11 <nil>
	// 13 <nil>
	// <nil>
}

func ExamplePlugin_Bind_stream() {
	ctx := context.Background()
	p, err := plugin.Load(ctx, loader, guest, plugin.Config{StubImports: true})
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	// upper: async func(data: stream<u8>) -> stream<u8>
	var upper func(context.Context, io.Reader) (io.ReadCloser, error)
	if err := p.Bind("upper", &upper); err != nil {
		log.Fatal(err)
	}
	loud, err := upper(ctx, strings.NewReader("hello"))
	if err != nil {
		log.Fatal(err)
	}
	defer loud.Close()
	if _, err := io.Copy(os.Stdout, loud); err != nil {
		log.Fatal(err)
	}
	// Output: HELLO
}
