//go:build wasip1

// This is a wasi:http handler in plain Go: / greets, and POST /echo streams the body back.
package main

import (
	"fmt"
	"io"
	"net/http"
)

var mux = http.NewServeMux()

// main never runs in a library, so the routes are set up here.
func init() {
	served := 0
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		served++
		fmt.Fprintf(w, "Hello from a Go handler! This is request %d of its instance.\n", served)
	})
	mux.HandleFunc("POST /echo", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", r.Header.Get("Content-Type"))
		if _, err := io.Copy(w, r.Body); err != nil {
			panic(err) // A trap keeps the response from passing as complete.
		}
	})
}

func main() {}
