// This is an ordinary net/http program that runner serves through CGI.
//
//	GOOS=wasip1 GOARCH=wasm go build -o go.wasm .
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/cgi"
)

func main() {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "Hello from Go!")
	})
	mux.HandleFunc("GET /greet/{name}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintf(w, "Hello, %s!\n", r.PathValue("name"))
	})
	mux.HandleFunc("POST /echo", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		if r.Body == nil { // net/http/cgi gives an empty request none.
			return
		}
		if _, err := io.Copy(w, r.Body); err != nil {
			log.Fatal(err)
		}
	})
	if err := cgi.Serve(mux); err != nil {
		log.Fatal(err)
	}
}
