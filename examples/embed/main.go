// This program serves a folder of components under /wasm/, beside a route of its own.
//
//	go run . 127.0.0.1:8080 ../modules
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/runner"
)

func main() {
	aot.IsolateCompiles() // So that no module can end this program by crashing the compiler.
	if len(os.Args) != 3 {
		log.Fatal("usage: embed ADDR FOLDER")
	}
	log.Fatal(serve(os.Args[1], os.Args[2]))
}

func serve(address, folder string) error {
	base, err := os.UserCacheDir()
	if err != nil {
		return err
	}
	store, err := cache.Open(filepath.Join(base, "runner", "aot"))
	if err != nil {
		return err
	}
	engine, err := aot.NewEngine(aot.Config{})
	if err != nil {
		return err
	}
	modules, err := runner.New(context.Background(), aot.NewLoader(engine, store), runner.Config{Paths: []string{folder}})
	if err != nil {
		return err
	}
	defer modules.Close()

	mux := http.NewServeMux()
	mux.Handle("/wasm/", http.StripPrefix("/wasm", modules))
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "Hello from the host program!") })
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	fmt.Printf("listening on http://%s\n", listener.Addr())
	return (&http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}).Serve(listener)
}
