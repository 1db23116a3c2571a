package main

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
)

// tracingRows compares each guest with and without a span for every request. The collector only reads what it is sent.
func tracingRows() []row {
	var received atomic.Int64
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		size, _ := io.Copy(io.Discard, r.Body)
		received.Add(size)
	}))
	defer collector.Close()
	traced := func(l launcher) launcher {
		return append(launcher{"env", "OTEL_EXPORTER_OTLP_ENDPOINT=" + collector.URL}, l...)
	}
	db := startDatabase()
	defer db.stop()
	plain := load{connections: 64}.measure(traced(ours(rustGuest)), ours(rustGuest))
	querying := queryRates(64, traced(db.serving(postgresGuest)), db.serving(postgresGuest))
	if received.Load() == 0 {
		must(errors.New("the collector got no spans"))
	}
	return []row{
		{"Requests that are all traced, Rust on 0.3", "our own untraced", "/s", plain[0].rate, plain[1].rate, atLeast(0.85).inManual()},
		{"Requests that are all traced, Rust with a PostgreSQL query", "our own untraced", "/s", querying[0].rate, querying[1].rate, atLeast(0.85).inManual()},
	}
}
