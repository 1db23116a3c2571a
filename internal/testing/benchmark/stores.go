package main

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/runner/runner/internal/store/keyvalue"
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

func sqlRows() []row {
	const notes = 1000
	dir := scratch()
	output(runnerBinary, "sql", "--data-dir", dir, "CREATE TABLE notes(id INTEGER PRIMARY KEY, text TEXT)",
		fmt.Sprintf("INSERT INTO notes SELECT value, 'note ' || value FROM generate_series(1, %d)", notes))
	s := ours("--sqlite=default", "--data-dir", dir, queryGuest).start()
	defer s.stop()
	s.await("/77", "note 77")
	got := compare(trial{s, load{connections: 64, keys: notes}}, trial{s, load{connections: 64, keys: notes, query: "?none"}})
	return []row{{"Requests with a SQL query by primary key, C", "our own without", "/s", got[0].rate, got[1].rate, atLeast(0.5)}}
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
	got := compare(trial{small, reads(thousand)}, trial{plain, reads(thousand)}, trial{large, reads(million)},
		trial{small, load{connections: 64, keys: thousand}}, trial{small, load{connections: 1, keys: thousand}})
	return []row{
		{"Requests with a read from the embedded store, C", "our own without", "/s", got[0].rate, got[1].rate, atLeast(0.75).inManual()},
		{"Requests with a read from a million keys", "our own thousand", "/s", got[2].rate, got[0].rate, atLeast(0.8)},
		{"Requests with a write to the embedded store", "our own 1 connection", "/s", got[3].rate, got[4].rate, atLeast(5).inManual()},
	}
}
