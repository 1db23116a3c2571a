package runner_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/runner"
)

func Example() {
	engine, err := aot.NewEngine(aot.Config{})
	if err != nil {
		log.Fatal(err)
	}
	loader := aot.NewLoader(engine, cache.NewMemory()) // or cache.Open(dir)
	modules, err := runner.New(context.Background(), loader, runner.Config{Paths: []string{"../examples/modules"}})
	if err != nil {
		log.Fatal(err)
	}

	site := httptest.NewServer(http.StripPrefix("/wasm", modules))
	response, err := http.Get(site.URL + "/wasm/hello/")
	if err != nil {
		log.Fatal(err)
	}
	body, _ := io.ReadAll(response.Body)
	fmt.Print(string(body))

	_ = response.Body.Close()
	site.Close()
	modules.Close()
	// Output: Hello from C!
}
