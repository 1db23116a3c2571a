package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// asReader returns the project for a user who may read its data folder and not write there, and a function that lets
// that user write. Permissions do not bind root, so a test that runs as root takes another user.
func (p *project) asReader() (reader *project, allowWrites func()) {
	setModes := func(file, folder fs.FileMode) {
		for _, path := range get(filepath.Glob(p.path("data/*"))) {
			must(os.Chmod(path, file))
		}
		must(os.Chmod(p.path("data"), folder))
	}
	setModes(0o444, 0o555)
	p.Cleanup(func() { setModes(0o666, 0o777) })
	other := *p
	other.avoidRoot()
	return &other, func() { setModes(0o666, 0o777) }
}

func TestAReadOnlyDataFolderCanBeRead(t *testing.T) {
	t.Parallel()
	for _, state := range []string{"closed", "in use", "killed", "copied without its indexes"} {
		t.Run(state, func(t *testing.T) {
			p := withSharedCache(t)
			p.copy("app.wasm", storeGuest)
			app := []string{"app.wasm", "--keyvalue=default", "--sqlite=default"}
			owner := p.serve(app...)
			write := func(s *server, n int) {
				s.asks("/draft2/set?key=k", fmt.Sprint(n), 200, "ok")
				s.asks("/sql3/run", fmt.Sprint("CREATE TABLE IF NOT EXISTS t(x)\nINSERT INTO t VALUES (?)\t", n), 200, "")
			}
			write(owner, 1)
			write(owner, 2)
			switch state {
			case "closed":
				owner.signal(syscall.SIGTERM)
				owner.wait(0)
			case "killed", "copied without its indexes":
				owner.signal(syscall.SIGKILL)
				owner.wait(-1)
			}
			if state == "copied without its indexes" {
				for _, name := range []string{"default.db-shm", "default.db-lock", "default.sqlite-shm"} {
					must(os.Remove(p.path("data/" + name)))
				}
			}
			must(os.Mkdir(p.path("out"), 0o755))
			must(os.Chmod(p.path("out"), 0o777))
			reader, allowWrites := p.asReader()
			equal(t, "kv get", reader.run(0, "kv", "get", "k").output(), "2")
			equal(t, "sql", reader.run(0, "sql", "--backup=out/sql", "SELECT max(x) FROM t").output(), "2\n")
			reader.run(0, "kv", "backup", "out/kv")
			for _, command := range [][]string{{"kv", "rm", "k"}, {"sql", "DELETE FROM t"}, {"kv", "restore", "out/kv"}, {"sql", "--restore", "out/sql"}} {
				reader.run(1, command...).says("data/default.", "permission denied")
			}

			s := reader.serve(app...)
			reads := func(n int) {
				t.Helper()
				s.asks("/draft2/get?key=k", "", 200, fmt.Sprint(n))
				s.asks("/sql3/run", "SELECT max(x) FROM t", 200, fmt.Sprintf("[Integer(%d)]", n))
			}
			s.says("the key-value store can be read but not written", "the database can be read but not written")
			s.asks("/draft2/set?key=k", "0", 409, "unavailable")
			contains(t, s.post("/sql3/run", []byte("DELETE FROM t")).body, "readonly database")
			reads(2)
			if os.Getuid() == 0 { // Only root can still write, as the owner of a volume that others have mounted read-only.
				p.run(0, "kv", "set", "k", "3")
				p.run(0, "sql", "INSERT INTO t VALUES (3)")
				reads(3)
			}
			allowWrites()
			write(s, 4)
			reads(4)
			s.neverSaid("removed, replaced")
		})
	}
}

// openDataFiles returns the names of the files in the data folder that the process has open, in one string.
func (r *process) openDataFiles() (names string) {
	for _, descriptor := range get(filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", r.cmd.Process.Pid))) {
		if target, _ := os.Readlink(descriptor); strings.Contains(target, "/data/") {
			names += filepath.Base(target) + " "
		}
	}
	return names
}

func TestAStoreIsClosedWhenItsGrantIsRemoved(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/a.wasm", storeGuest)
	const both = "[modules.a]\nsqlite = ['default', 'kept']\nkeyvalue = ['default', 'kept']"
	p.write("runner.toml", both)
	s := p.serve()
	for _, name := range []string{"default", "kept"} {
		s.asks("/a/draft2/set?key=k&store="+name, "v", 200, "ok")
		s.asks("/a/sql3/run?store="+name, "CREATE TABLE t(x)", 200, "")
	}
	contains(t, s.openDataFiles(), "default.db ", "default.sqlite ")
	p.write("runner.toml", "[modules.a]\nsqlite = ['kept']\nkeyvalue = ['kept']")
	s.signal(syscall.SIGHUP)
	s.until("it has closed both", func() bool { return !strings.Contains(s.openDataFiles(), "default.") })
	contains(t, s.openDataFiles(), "kept.db ", "kept.sqlite ")
	equal(t, "a log is left", exists(p.path("data/default.db-wal")) || exists(p.path("data/default.sqlite-wal")), false)

	s.becomes("/a/draft2/get?key=k", 409, "AccessDenied")
	p.write("runner.toml", both)
	s.signal(syscall.SIGHUP)
	s.becomes("/a/draft2/get?key=k", 200, "v")
	s.asks("/a/sql3/run", "INSERT INTO t VALUES (1)", 200, "")
	s.neverSaid("replaced")
}

// setLimit changes one of a running process's soft limits, and returns a function that sets it back.
func (r *process) setLimit(resource int, value uint64) (restore func()) {
	var old unix.Rlimit
	must(unix.Prlimit(r.cmd.Process.Pid, resource, nil, &old))
	must(unix.Prlimit(r.cmd.Process.Pid, resource, &unix.Rlimit{Cur: value, Max: old.Max}, nil))
	return func() { must(unix.Prlimit(r.cmd.Process.Pid, resource, &old, nil)) }
}

func TestAStoreOutlastsAShortageOfDescriptors(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s := p.serve(counter, "--keyvalue=default")
	client := s.dial("")
	ask := func(path string) answer {
		client.send(fmt.Sprintf("GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", path))
		return client.answer()
	}
	equal(t, "the first count", ask("/").body, "1")
	p.run(0, "kv", "set", "/", "41")

	restore := s.setLimit(unix.RLIMIT_NOFILE, 0)
	if got := ask("/?peek"); got.body != "41" && got.status != 503 {
		t.Errorf("a read got %d %q (%v)", got.status, got.body, got.err)
	}
	equal(t, "a write", ask("/").status, 503)
	s.says("too many open files")
	restore()
	equal(t, "the next count", ask("/").body, "42")
	s.says("works again").neverSaid("removed, replaced")
}

func TestAFullDiskShowsInADatabasesMetrics(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(0, "sql", "CREATE TABLE t(x)")
	p.serve(storeGuest) // This fills the cache while that can be written.
	p.launcher = []string{get(os.Executable()), binary()}
	p.env = append(p.env, fmt.Sprint(faultVariable+"=", unix.SYS_PWRITE64, " ", int(unix.ENOSPC)))
	s := p.serve(storeGuest, "--sqlite=default", "--admin-addr=127.0.0.1:0")
	const labels = `{kind="sqlite",name="default"} `
	contains(t, s.adminGet("/metrics").body, "runner_store_failing"+labels+"0")
	s.asks("/sql3/run", "INSERT INTO t VALUES (1)", 200, "Error::DatabaseFull")
	s.asks("/sql3/run", "BEGIN\nINSERT INTO t VALUES (1)\nCOMMIT", 200, "Error::DatabaseFull")
	s.asks("/sql3/run", "DELETE FROM t WHERE 0\nSELECT count(*) FROM t", 200, "[Integer(0)]") // Neither shows that there is room.
	contains(t, s.adminGet("/metrics").body, "runner_store_failing"+labels+"1", "runner_store_errors_total"+labels+"2")
	s.says("the database is failing", "no space left").neverSaid("--sqlite-max-size")
}
