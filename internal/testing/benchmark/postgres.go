package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	postgresGuest       = "build/guests/postgres.wasm"
	spinPostgresGuest   = "build/guests/spin-postgres-python.wasm"
	socketPostgresGuest = "build/guests/python-postgres.wasm"
	noteCount           = 1000
)

// A database is Debian's PostgreSQL on loopback, with a table of notes. It asks for no password and has no TLS, which favours
// a guest that connects in each request.
type database struct{ dir, port string }

func startDatabase() database {
	_, port, _ := net.SplitHostPort(freeAddress())
	db := database{get(os.MkdirTemp("", "runner-benchmark-postgres-")), port}
	if os.Getuid() == 0 {
		output("chown", "postgres", db.dir)
	}
	db.command("initdb", "--no-sync", "--username=postgres", "--auth=trust", "--encoding=UTF8")
	db.command("pg_ctl", "start", "--wait", "--log", filepath.Join(db.dir, "log"), "-o", "-h 127.0.0.1 -k '' -p "+port)
	conn := get(pgconn.Connect(context.Background(), db.url()))
	defer conn.Close(context.Background())
	must(conn.Exec(context.Background(), fmt.Sprintf("CREATE TABLE notes (id int PRIMARY KEY, text text); "+
		"INSERT INTO notes SELECT n, 'note ' || n FROM generate_series(1, %d) n; ANALYZE notes", noteCount)).Close())
	return db
}

func (db database) command(program string, args ...string) {
	command := append([]string{get(filepath.Glob("/usr/lib/postgresql/*/bin"))[0] + "/" + program, "-D", db.dir}, args...)
	if os.Getuid() == 0 { // It refuses root.
		command = append([]string{"runuser", "-u", "postgres", "--"}, command...)
	}
	output(command[0], command[1:]...)
}

func (db database) stop() {
	db.command("pg_ctl", "stop", "--wait", "--mode=fast")
	must(os.RemoveAll(db.dir))
}

func (db database) url() string {
	return "postgres://postgres@127.0.0.1:" + db.port + "/postgres?sslmode=disable"
}

func (db database) serving(args ...string) launcher {
	return ours(append(args, "--allow-host=postgres://127.0.0.1:"+db.port, "--env=DATABASE_URL="+db.url())...)
}

// queryRates has each server look up random notes by their key.
func queryRates(connections int, launchers ...launcher) []figures {
	var trials []trial
	for _, launch := range launchers {
		s := launch.start()
		defer s.stop()
		s.await("/77", "note 77")
		trials = append(trials, trial{s, load{connections: connections, keys: noteCount}})
	}
	return compare(trials...)
}

func postgresRows() []row {
	db := startDatabase()
	defer db.stop()
	rust := queryRates(64, db.serving(postgresGuest), launcher{get(os.Executable()), "serve", db.url()})
	overSockets := peerAtItsBest(socketPostgresGuest, "-Stcp", "-Sallow-ip-name-lookup", "-Sinherit-network", "--env=PGHOST=127.0.0.1", "--env=PGPORT="+db.port, "--env=PGUSER=postgres", "--env=PGPASSWORD=")
	python := queryRates(16, db.serving("--stub-imports", spinPostgresGuest), overSockets)
	return []row{
		{"Requests with a PostgreSQL query, Rust", "a Go handler with `pgxpool`", "/s", rust[0].rate, rust[1].rate, atLeast(0.4).inManual()},
		{"Requests with a PostgreSQL query, Python", "peer at its best, over a socket", "/s", python[0].rate, python[1].rate, atLeast(3).inManual()},
	}
}

// serveNotes is the Go handler that the Rust guest is compared with. It has as many connections as runner's pool.
func serveNotes(address, databaseURL string) error {
	pool, err := pgxpool.New(context.Background(), databaseURL+"&pool_max_conns=16")
	if err != nil {
		return err
	}
	return http.ListenAndServe(address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var text string
		id, err := strconv.Atoi(r.URL.Path[1:])
		if err == nil {
			err = pool.QueryRow(r.Context(), "SELECT text FROM notes WHERE id = $1", id).Scan(&text)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		fmt.Fprintln(w, text)
	}))
}
