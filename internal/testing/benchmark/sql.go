package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// sqlDumpRows times the loading of a dump, in the form that sqlite3 writes, into a new database.
func sqlDumpRows() []row {
	const inserts = 800_000
	dump := []byte("PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\nCREATE TABLE notes(id INTEGER PRIMARY KEY, text TEXT, score REAL);\n")
	for i := range inserts {
		dump = fmt.Appendf(dump, "INSERT INTO notes VALUES(%d,'note number %[1]d',%[1]d.5);\n", i)
	}
	dump = append(dump, "COMMIT;\nSELECT count(*) FROM notes;\n"...)
	loadWith := func(command func(dir string) *exec.Cmd) func() float64 {
		return func() float64 {
			dir := scratch()
			defer os.RemoveAll(dir)
			loader := command(dir)
			loader.Stdin = bytes.NewReader(dump)
			start := time.Now()
			out, err := loader.CombinedOutput()
			if err != nil || strings.TrimSpace(string(out)) != fmt.Sprint(inserts) {
				must(fmt.Errorf("%v did not load the dump: %s", loader.Args, out))
			}
			return time.Since(start).Seconds()
		}
	}
	got := alternate(*rounds,
		loadWith(func(dir string) *exec.Cmd { return exec.Command(runnerBinary, "sql", "--data-dir", dir) }),
		loadWith(func(dir string) *exec.Cmd { return exec.Command("sqlite3", filepath.Join(dir, "notes.db")) }))
	return []row{{"Loading a SQL dump of 800,000 inserts", "`sqlite3`", "s", got[0], got[1], atMost(3)}}
}

// sqlWriterRows compares many clients that each insert a row a request with few. It ends the benchmark if any insert fails.
func sqlWriterRows() []row {
	dir := scratch()
	output(runnerBinary, "sql", "--data-dir", dir, "CREATE TABLE notes(id INTEGER PRIMARY KEY, text TEXT)")
	s := ours("--sqlite=default", "--data-dir", dir, storeGuest).start()
	defer s.stop()
	s.await("/_runner/readyz", "ready")
	writers := func(n int) trial {
		// A sample starts with no request under way and ends with n unfinished. In a short one, that would hide the steady rate.
		insert := []byte("INSERT INTO notes(text) VALUES ('a note')")
		return trial{s, load{connections: n, path: "/sql3/run", body: insert, wantsNoBody: true, leastSeconds: 10}}
	}
	got := compare(writers(200), writers(8))
	return []row{{"SQL inserts from 200 clients, none failing", "our own 8 clients", "/s", got[0].rate, got[1].rate, atLeast(0.8)}}
}
