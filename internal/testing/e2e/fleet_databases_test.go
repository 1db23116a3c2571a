//go:build fleet

package e2e

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

func TestFleetPythonKeepsNotesInPostgres(t *testing.T) {
	startFirst(t)
	port, p := startPostgres(t).port, withSharedCache(t)
	app := []string{repository + "/build/guests/python-postgres.wasm", "--env=PGUSER=notes", "--env=PGPASSWORD=" + password, "--env=PGPORT=" + port}
	s := p.serve(append(app, "--allow-host=tcp://localhost:"+port)...)
	s.wants("/?first", 200, "1: first\n")
	s.wants("/?W%C3%BCrfel", 200, "1: first\n2: Würfel\n")
	s.wants("/2", 200, "Würfel\n")
	s.wants("/nothing", 404, "Not found")
	concurrently(4, 8, func(int) { s.wants("/?more", 200, "more") })
	p.serve(append(app, "--allow-host=tcp://127.0.0.1:"+port, "--env=PGHOST=127.0.0.1")...).wants("/", 200, "\n10: more\n")
	denied := p.serve(append(app, "--allow-host=localhost:"+port)...)
	denied.wants("/", 500, "")
	denied.says("--allow-host tcp://HOST:PORT")
}

func TestFleetARustGuestTalksToRedisOverASocket(t *testing.T) {
	t.Parallel()
	r := startRedis(t, nil)
	_, port, _ := net.SplitHostPort(r.address)
	s := newProject(t).serve(storeGuest, "--allow-host=tcp://localhost:"+port)
	for i, api := range socketAPIs {
		s.asks((&tcpPeer{port: port}).at(api, "talk", "localhost")+"&n=1", "AUTH "+password+"\r\nINCR visits\r\nQUIT\r\n", 200, fmt.Sprintf("+OK\r\n:%d\r\n+OK\r\n", i+1))
	}
}

func TestFleetSpinAppsKeepNotesAcrossAKill(t *testing.T) {
	startFirst(t)
	p := withSharedCache(t)
	for _, app := range []string{"spin-notes", "spin-notes-python"} {
		p.run(0, "sql", "--data-dir", app, "CREATE TABLE notes(id INTEGER PRIMARY KEY, text TEXT NOT NULL)")
		want := ""
		for round := range 2 {
			s := p.serve(repository+"/build/guests/"+app+".wasm", "--stub-imports="+fmt.Sprint(app != "spin-notes"), "--sqlite=default", "--data-dir", app)
			for note := 2*round + 1; note <= 2*round+2; note++ {
				want += fmt.Sprintf("%d: note%[1]d\n", note)
				s.asks(fmt.Sprint("/?note", note), "", 200, want)
			}
			s.signal(syscall.SIGKILL)
			s.wait(-1)
		}
	}
}

func TestFleetTheSQLiteShellSharesADatabaseWithAServer(t *testing.T) {
	t.Parallel()
	p, shell := newProject(t), newProject(t)
	shell.launcher = []string{"sqlite3", p.path("data/default.sqlite"), ".timeout 60000"}
	s := p.serve(storeGuest, "--sqlite=default")
	s.asks("/sql3/run", "CREATE TABLE sum(n)\nINSERT INTO sum VALUES (0)", 200, "")
	concurrently(4, 100, func(i int) {
		if i%2 == 0 {
			shell.run(0, "UPDATE sum SET n = n + 1")
		} else {
			s.asks("/sql3/run", "UPDATE sum SET n = n + 1", 200, "")
		}
	})
	s.asks("/sql3/run", "SELECT n FROM sum", 200, "[Integer(100)]")
	equal(t, "the shell's view", shell.run(0, "PRAGMA integrity_check; PRAGMA journal_mode; SELECT n FROM sum").output(), "ok\nwal\n100\n")
}

// command sends one inline command.
func (r *redis) command(line string) string {
	conn := get(net.Dial("tcp", r.address))
	defer conn.Close()
	get(fmt.Fprintf(conn, "AUTH %s\r\n%s\r\nQUIT\r\n", password, line))
	return string(get(io.ReadAll(conn)))
}

func TestFleetRedisWritesOutlastAFailover(t *testing.T) {
	t.Parallel()
	for _, write := range []string{"set-many?key=k&n=3", "delete-many?key=k&n=3", "set?key=k", "increment?key=n&n=1", "append?key=k"} {
		old, promoted := startRedis(t, nil), startRedis(t, nil)
		var primary atomic.Pointer[redis]
		primary.Store(old)
		address := newTCPPeer(t, func(conn *net.TCPConn) {
			behind := get(net.Dial("tcp", primary.Load().address))
			defer behind.Close()
			go func() { _, _ = io.Copy(conn, behind) }()
			_, _ = io.Copy(behind, conn)
		})
		s := newProject(t).serve(storeGuest, "--keyvalue=default=redis://:"+password+"@127.0.0.1:"+address.port)
		s.wants("/draft2/"+write, 200, "")
		contains(t, old.command("REPLICAOF "+strings.Replace(promoted.address, ":", " ", 1)), "+OK\r\n+OK\r\n+OK")
		primary.Store(promoted)
		s.wants("/draft2/"+write, 409, "unavailable")
		s.wants("/draft2/"+write, 200, "")
		s.says("READONLY", "works again").neverSaid("EXECABORT")
	}
}

func TestFleetAFullRedisCanShrink(t *testing.T) {
	t.Parallel()
	r := startRedis(t, nil)
	s := newProject(t).serve(storeGuest, "--keyvalue=default="+r.url())
	s.asks("/draft2/set-many?key=k&n=3", "v", 200, "ok")
	r.command("CONFIG SET maxmemory 1")
	s.asks("/draft2/set-many?key=more&n=3", "v", 409, "unavailable")
	s.says("OOM command not allowed").neverSaid("EXECABORT")
	s.asks("/draft2/delete-many?key=k&n=3", "", 200, "ok")
	s.asks("/draft2/keys", "", 200, "")
}
