//go:build container

package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestContainerAStoreHealsWhenItsDiskHasRoomAgain(t *testing.T) {
	t.Parallel()
	const disk, page = 256 << 10, 4 << 10
	p := newProject(t)
	p.mount("tmpfs", p.path("data"), "tmpfs", 0, fmt.Sprint("size=", disk))
	failures := 0
	// Each amount of room stops the first write at another step.
	for room := 0; room <= 20*page; room += page {
		p.write("data/filler", make([]byte, disk-room))
		s := p.serve(counter, "--keyvalue=default")
		count := 0
		for ; count < 100 && s.get("/").status == 200; count++ {
		}
		if count == 0 {
			failures++
		}
		must(os.Remove(p.path("data/filler")))
		equal(t, fmt.Sprint("the next count, after ", room, " bytes of room"), s.get("/").body, fmt.Sprint(count+1))
		s.signal(syscall.SIGTERM)
		s.wait(0)
		for _, file := range get(os.ReadDir(p.path("data"))) {
			must(os.Remove(p.path("data/" + file.Name())))
		}
	}
	equal(t, "the disk was full for most", failures > 10, true)
}

func TestContainerAStoreNeedsAFolderOfItsUsers(t *testing.T) {
	t.Parallel()
	const uid = 1001
	p := newProject(t)
	p.copy("app.wasm", counter)
	must(os.Mkdir(p.path("data"), 0o755))
	p.user = &syscall.Credential{Uid: uid, Gid: uid}
	s := p.listen("serve", "app.wasm", "--no-cache", "--keyvalue=default", "--sqlite=default")
	s.wants("/", 503, "")
	s.says("the key-value store cannot be opened", "the database cannot be opened", "user 1001 cannot write in the folder data")
	s.wants(readyz, 503, "")
	must(os.Chown(p.path("data"), uid, uid))
	s.becomes(readyz, 200, "ready")

	p.user = nil // What root's commands make must stay the server's.
	p.run(0, "kv", "set", "/", "41")
	p.run(0, "kv", "backup", "backup")
	s.wants("/", 200, "42")
	p.run(0, "kv", "restore", "backup")
	s.wants("/", 200, "42")
	p.run(0, "sql", "CREATE TABLE t(x)")
	for _, file := range get(os.ReadDir(p.path("data"))) {
		equal(t, "the owner of "+file.Name(), get(file.Info()).Sys().(*syscall.Stat_t).Uid, uid)
	}
}

func TestContainerHasADataFolderOfItsUsers(t *testing.T) {
	t.Parallel()
	i := newImage(t)
	i.copy("context/modules/counter.wasm", counter)
	config := i.build().config.Config
	// Docker gives a fresh volume this owner.
	owner := get(os.Stat(i.root + "/app/data")).Sys().(*syscall.Stat_t)
	equal(t, "the owner", fmt.Sprint(owner.Uid, ":", owner.Gid), config.User)
	s := i.listen(slices.Concat([]string{"run", "--user", config.User, i.container, "--"}, config.Entrypoint, config.Cmd, strings.Fields("--keyvalue default"))...)
	s.becomes(readyz, 200, "ready")
	s.wants("/counter/", 200, "1")
	s.signal(syscall.SIGTERM)
	<-s.exited
}

func TestContainerADatabaseShowsAFullDiskAndHeals(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.mount("tmpfs", p.path("data"), "tmpfs", 0, "size=1m")
	p.write("data/filler", make([]byte, 800<<10))
	s := p.serve(storeGuest, "--sqlite=default", "--admin-addr=127.0.0.1:0")
	const insert, failing = "INSERT INTO t VALUES (zeroblob(300000))", `runner_store_failing{kind="sqlite",name="default"} `
	s.asks("/sql3/run", "CREATE TABLE t(x)\n"+insert, 200, "Error::DatabaseFull")
	contains(t, s.adminGet("/metrics").body, failing+"1")
	must(os.Remove(p.path("data/filler")))
	s.asks("/sql3/run", insert+"\nSELECT count(*) FROM t", 200, "[Integer(1)]")
	contains(t, s.adminGet("/metrics").body, failing+"0")
}

func TestContainerReadsADataFolderThatIsMountedReadOnly(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.mount("tmpfs", p.path("data"), "tmpfs", 0, "size=1m")
	p.run(0, "kv", "set", "k", "v")
	p.run(0, "sql", "CREATE TABLE t(x); INSERT INTO t VALUES (1)")
	must(syscall.Mount("", p.path("data"), "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	s := p.serve(storeGuest, "--keyvalue=default", "--sqlite=default")
	s.asks("/draft2/get?key=k", "", 200, "v")
	s.asks("/sql3/run", "SELECT x FROM t", 200, "[Integer(1)]")
	equal(t, "the commands", p.run(0, "kv", "get", "k").output()+p.run(0, "sql", "SELECT x FROM t").output(), "v1\n")
	p.run(1, "sql", "DELETE FROM t").says("read-only file system")
}
