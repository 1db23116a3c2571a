package main

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/runner/runner/internal/keyvalue"
)

// counterWith starts the counter on an embedded store in which the paths /1 to /keys have 7 visits.
func counterWith(keys int) *server {
	dir := scratch()
	stores := keyvalue.NewStores(dir, 0, slog.Default())
	store := stores.Open(get(keyvalue.ParseGrant(keyvalue.DefaultName)))
	for first := 1; first <= keys; first += keyvalue.MaxBatch {
		entries := make([]keyvalue.Entry, keyvalue.MaxBatch)
		for i := range entries {
			entries[i] = keyvalue.Entry{Key: fmt.Sprint("/", first+i), Value: []byte("7"), Exists: true}
		}
		must(store.Write(context.Background(), entries...))
	}
	must(stores.Close())
	s := ours("--keyvalue=default", "--data-dir", dir, counterGuest).start()
	s.await(fmt.Sprintf("/%d?peek", keys), "7")
	return s
}

// rate warms a server up, and returns a measurement of its requests a second.
func rate(s *server, l load) func() float64 {
	l.sample(s, 1)
	return func() float64 {
		rate, _ := l.sample(s, *seconds)
		return rate
	}
}

func sqlRows() []row {
	const notes = 1000
	dir := scratch()
	output(runnerBinary, "sql", "--data-dir", dir, "CREATE TABLE notes(id INTEGER PRIMARY KEY, text TEXT)",
		fmt.Sprintf("INSERT INTO notes SELECT value, 'note ' || value FROM generate_series(1, %d)", notes))
	s := ours("--sqlite=default", "--data-dir", dir, queryGuest).start()
	defer s.stop()
	s.await("/77", "note 77")
	got := alternate(*rounds, rate(s, load{connections: 64, keys: notes}), rate(s, load{connections: 64, keys: notes, query: "?none"}))
	return []row{{"Requests with a SQL query by primary key, C, 64 connections", "our own without", "/s", got[0], got[1], atLeast(0.5)}}
}

func keyValueRows() []row {
	const thousand, million = 1000, 1_000_000
	small := counterWith(thousand)
	defer small.stop()
	large := counterWith(million)
	defer large.stop()
	plain := ours(helloGuest).start()
	defer plain.stop()
	plain.await("/", "Hello from")

	reads := func(keys int) load { return load{connections: 64, keys: keys, query: "?peek"} }
	got := alternate(*rounds, rate(small, reads(thousand)), rate(plain, reads(thousand)), rate(large, reads(million)),
		rate(small, load{connections: 64, keys: thousand}), rate(small, load{connections: 1, keys: thousand}))
	return []row{
		{"Requests with a read from the embedded store, C, 64 connections", "our own without", "/s", got[0], got[1], atLeast(0.75)},
		{"The same, at random from a million keys", "our own thousand", "/s", got[2], got[0], atLeast(0.8)},
		{"Requests with a write to it, 64 connections", "our own 1 connection", "/s", got[3], got[4], atLeast(5)},
	}
}
