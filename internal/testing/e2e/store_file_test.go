package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const storeFile = "data/default.db"

// keepWriting counts at paths of its own, and returns how many of those requests have failed.
func (s *server) keepWriting() (stop func() (failed int64)) {
	var done atomic.Bool
	var failures atomic.Int64
	var writers sync.WaitGroup
	for i := range 4 {
		writers.Go(func() {
			for sent := 0; !done.Load() && sent < 100_000; sent++ {
				if !s.get(fmt.Sprint("/busy", i, "-", sent%500)).is(200, "") {
					failures.Add(1)
				}
			}
		})
	}
	stop = func() int64 { done.Store(true); writers.Wait(); return failures.Load() }
	s.Cleanup(func() { stop() })
	return stop
}

func TestServersFollowAFileThatIsReplaced(t *testing.T) {
	t.Parallel()
	for name, replace := range map[string]func(p *project){
		"copied over":  func(p *project) { p.write(storeFile, p.read("backup")) },
		"moved in":     func(p *project) { must(os.Rename(p.path("backup"), p.path(storeFile))) },
		"restored":     func(p *project) { p.run(0, "kv", "restore", "backup") },
		"a plain copy": func(p *project) { p.write(storeFile, p.read("copy")) },
		"removed":      func(p *project) { must(os.Rename(p.path("data"), p.path("gone"))); must(os.RemoveAll(p.path("gone"))) },
	} {
		t.Run(name, func(t *testing.T) {
			p := withSharedCache(t)
			p.run(0, "kv", "set", "/", "40")
			p.run(0, "kv", "backup", "backup")
			p.write("copy", p.read(storeFile))
			servers := []*server{p.serve(counter, "--keyvalue=default"), p.serve(counter, "--keyvalue=default")}
			for i := range 6 {
				servers[i%2].wants("/", 200, fmt.Sprint(41+i))
			}
			stop := func() int64 { return 0 }
			if name != "copied over" && name != "a plain copy" { // Such a copy is not atomic, so a write meanwhile may damage it.
				stop = servers[0].keepWriting()
				servers[1].becomes("/busy0-5?peek", 200, "1")
			}
			replace(p)
			count := map[bool]int{true: 0, false: 40}[name == "removed"]
			for i := range 4 {
				equal(t, "a read", servers[i%2].get("/?peek").body, fmt.Sprint(count))
				count++
				equal(t, "a write", servers[i%2].get("/").body, fmt.Sprint(count))
			}
			if failed := stop(); name == "restored" {
				equal(t, "requests that failed", failed, 0)
			}
			servers[0].signal(syscall.SIGKILL)
			servers[1].signal(syscall.SIGTERM)
			servers[1].says("removed, replaced").wait(0)
			equal(t, "what has lasted", p.run(0, "kv", "get", "/").stdout.String(), fmt.Sprint(count))
		})
	}
}

func TestALiveStoreIsBackedUpAtOneMoment(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s := p.serve(storeGuest, "--keyvalue=default")
	generation := func(n int) { s.asks("/draft2/set-many?key=k&n=300", strings.Repeat(fmt.Sprint(n%10), 300), 200, "ok") }
	generation(0)
	var done atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for n := 1; !done.Load() && n < 100_000; n++ {
			generation(n)
		}
	})
	for i := range rounds(16) {
		p.run(0, "kv", "backup", "backup")
		p.write("copy", p.read(storeFile))
		for _, file := range []string{"backup", "copy"} {
			elsewhere := fmt.Sprint("--data-dir=", file, i)
			restoring := p.start("", "kv", "restore", file, elsewhere)
			if <-restoring.exited; file == "copy" && restoring.cmd.ProcessState.ExitCode() == 1 {
				restoring.says("copy: the file is damaged")
				continue
			}
			restoring.wait(0)
			equal(t, "the first and the last key of a batch", p.run(0, "kv", "get", "k0", elsewhere).output(), p.run(0, "kv", "get", "k299", elsewhere).output())
		}
	}
	done.Store(true)
	writer.Wait()

	p.write("notes.txt", "mine")
	p.run(1, "kv", "backup", "notes.txt").says("notes.txt: it exists and is not an earlier backup")
	p.run(0, "sql", "CREATE TABLE t(x)")
	p.run(0, "kv", "set", "a", "b", "--keyvalue=other")
	for _, precious := range []string{"data/default.sqlite", "data/other.db"} {
		p.run(1, "kv", "backup", precious).says("is not an earlier backup")
	}
	p.run(1, "kv", "restore", "notes.txt").says("notes.txt: not a store")
	p.run(1, "kv", "restore", "absent").says("absent: no such file")
	p.run(1, "kv", "backup", "nowhere/backup").says("nowhere/backup: no such folder")
	p.run(1, "kv", "backup", "backup", "--keyvalue=typo").says("nothing to back up")
	for _, command := range []string{"backup", "restore"} {
		p.run(1, "kv", command, storeFile).says("that is the store itself")
	}
	equal(t, "the other file", p.read("notes.txt"), "mine")
	s.asks("/draft2/exists?key=k0", "", 200, "true")
}

func TestAFlippedBitIsReportedAndHealsWithoutARestart(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s := p.serve(storeGuest, "--keyvalue=default", "--admin-addr=127.0.0.1:0")
	value := strings.Repeat("v", 100)
	s.asks("/draft2/set-many?key=k&n=200", value, 200, "ok")
	p.run(0, "kv", "backup", "backup")
	good, want, random := p.read("backup"), strings.Repeat(value+",", 199)+value, rand.New(rand.NewPCG(5, 6))
	const failing = `runner_store_failing{kind="keyvalue",name="default"} `
	for range rounds(200) {
		replaceFile(p.path(storeFile), []byte(good))
		s.asks("/draft2/get-many?key=k&n=200", "", 200, want)
		flipped := []byte(good)
		flipped[random.IntN(len(flipped))] ^= 1 << random.IntN(8)
		replaceFile(p.path(storeFile), flipped)
		if got := s.get("/draft2/get-many?key=k&n=200"); got.body != want && !got.is(409, "unavailable") {
			t.Fatalf("got %d %.200q (%v)", got.status, got.body, got.err)
		}
	}
	p.write(storeFile, good[:len(good)-1]+"\x00"+strings.Repeat("x", 100))
	must(os.Truncate(p.path(storeFile), 5000))
	s.asks("/draft2/get?key=k0", "", 409, "unavailable")
	contains(t, s.adminGet("/metrics").body, failing+"1", `runner_store_errors_total{kind="keyvalue",name="default"} `)
	s.wants(readyz, 200, "ready")
	p.run(0, "kv", "restore", "backup")
	s.asks("/draft2/get-many?key=k&n=200", "", 200, want)
	contains(t, s.adminGet("/metrics").body, failing+"0")
	s.says("is damaged", "runner kv restore")
}

func TestADataFileThatCannotBeReadIsLeftAlone(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.start(string(randomBytes(100_000)), "kv", "set", "/large").wait(0)
	good, older := p.read(storeFile), string(get(os.ReadFile("testdata/store-1.db")))
	for _, c := range [][2]string{
		{"not a store", strings.Repeat("junk", 10_000)}, {"not a store", ""}, {"from a backup", good[:20_000]},
		{"is damaged", good[:4096] + strings.Repeat("\xff", len(good)-4096)},
		{"is damaged", older[:2*4096] + strings.Repeat("\xff", len(older)-2*4096)}, {"cut short", older[:10_000]},
	} {
		message, content := c[0], c[1]
		p.write(storeFile, content)
		p.run(1, "kv", "set", "a", "b").says(storeFile+": ", message)
		s := p.listen("serve", counter, "--keyvalue=default")
		s.wants("/", 503, "")
		s.says("cannot be opened", storeFile+": ", message)
		s.wants(readyz, 503, "")
		equal(t, "the file is unchanged", p.read(storeFile) == content, true)
		p.write(storeFile, good)
		s.becomes(readyz, 200, "ready")
		s.wants("/restored", 200, "1")
		s.signal(syscall.SIGTERM)
		s.wait(0)
	}
	for _, makeOther := range []func(string) error{func(path string) error { return os.Mkdir(path, 0o755) }, func(path string) error { return syscall.Mkfifo(path, 0o644) }} {
		must(os.Remove(p.path(storeFile)))
		must(makeOther(p.path(storeFile)))
		p.run(1, "kv", "ls").says(storeFile + ": not a regular file")
	}
	p.run(0, "sql", "CREATE TABLE t(x)")
	replaceFile(p.path(storeFile), []byte(p.read("data/default.sqlite")))
	p.run(1, "kv", "ls").says("not a store")
}

func TestAFormat1FileMigratesOnceItsServerHasGone(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	original := string(get(os.ReadFile("testdata/store-1.db")))
	held := get(os.Open(p.write(storeFile, original)))
	must(syscall.Flock(int(held.Fd()), syscall.LOCK_EX)) // As an older server does.
	s := p.listen("serve", storeGuest, "--keyvalue=default")
	s.says("an older runner has it open")
	s.asks("/draft2/get?key=greeting", "", 409, "unavailable")
	s.becomes(readyz, 503, "a store that is granted has not opened")
	reader := p.start("", "kv", "get", "greeting").says("waiting: " + storeFile + ": an older runner")

	must(syscall.Flock(int(held.Fd()), syscall.LOCK_UN))
	must(held.Close())
	s.becomes(readyz, 200, "ready")
	s.asks("/draft2/get?key=greeting", "", 200, "hello")
	equal(t, "the command's answer", reader.wait(0).stdout.String(), "hello")
	equal(t, "migrations", strings.Count(s.log()+reader.log(), "now has format 2"), 1)
	equal(t, "the original is kept", p.read(storeFile+".format1") == original, true)

	s.asks("/draft2/set?key=greeting", "changed", 200, "ok")
	p.run(0, "kv", "restore", storeFile+".format1")
	s.asks("/draft2/get?key=greeting", "", 200, "hello")
}

func TestTwoServersAndACommandShareAStore(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	nodes := []*server{p.serve(storeGuest, "--keyvalue=default"), p.serve(storeGuest, "--keyvalue=default")}
	concurrently(16, 400, func(i int) {
		s := nodes[i%2]
		s.wants("/draft2/increment?key=sum&n=1", 200, "")
		if i%4 < 2 {
			equal(t, "append", s.post("/draft2/append?key=log", []byte("x")).status, 200)
		}
		s.asks("/draft2/set-many?key=batch&n=5", fmt.Sprint(i), 200, "ok")
		values := strings.Split(s.wants("/draft2/get-many?key=batch&n=5", 200, "").body, ",")
		equal(t, "a batch", strings.Join(values, ","), strings.Repeat(values[0]+",", 4)+values[0])
	})
	equal(t, "the sum", p.run(0, "kv", "get", "sum").output(), "400")
	equal(t, "the swaps", p.run(0, "kv", "get", "log").output(), strings.Repeat("x", 200))
	p.run(0, "kv", "set", "sum", "7")
	for _, s := range nodes {
		s.asks("/draft2/get?key=sum", "", 200, "7")
		equal(t, "the log", s.log(), "")
	}
}

// Of two servers on one file, one is killed in the middle of its writes, and sometimes both.
func TestKillsLoseNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.launcher = []string{plainBinary()}
	random := rand.New(rand.NewPCG(3, 4))
	var servers [2]*server
	var acknowledged [4]int
	for round := range rounds(100) {
		var writers, begun sync.WaitGroup
		var isOver atomic.Bool
		for i := range acknowledged {
			if servers[i%2] == nil {
				servers[i%2] = p.listen("serve", counter, "--keyvalue=default")
			}
			s := servers[i%2]
			begun.Add(1)
			writers.Go(func() {
				hasBegun := sync.OnceFunc(begun.Done)
				defer hasBegun()
				for sent := 0; sent < 100_000 && !isOver.Load(); sent++ {
					got := s.get(fmt.Sprint("/", i))
					if got.err != nil {
						return
					}
					// The write that the last kill cut short may have been made.
					count, _ := strconv.Atoi(got.body)
					if count != acknowledged[i]+1 && (sent > 0 || count != acknowledged[i]+2) {
						t.Errorf("the count went from %d to %q", acknowledged[i], got.body)
					}
					acknowledged[i] = count
					hasBegun()
				}
			})
		}
		begun.Wait()
		time.Sleep(time.Duration(random.IntN(10_000)) * time.Microsecond)
		for i, s := range servers {
			if i == round%2 || round%5 == 0 {
				s.signal(syscall.SIGKILL)
				s.wait(-1)
				servers[i] = nil
			}
		}
		isOver.Store(true)
		writers.Wait()
	}
	equal(t, "each writer wrote between kills", slices.Min(acknowledged[:]) >= rounds(100), true)
	p.run(0, "kv", "backup", "backup") // That verifies the whole store.
}

func TestTheFilesBesideAStoreCanBeSpoiledWhileItServes(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	s, count := p.serve(counter, "--keyvalue=default"), 0
	for _, suffix := range []string{"-shm", "-wal", "-lock"} {
		for how, spoil := range map[string]func(path string) error{
			"removed": os.Remove,
			"emptied": func(path string) error { return os.Truncate(path, 0) }, // For a mapped file, that is a fault.
			"junk":    func(path string) error { return os.WriteFile(path, randomBytes(40_000), 0o644) },
		} {
			count++
			equal(t, "a write", s.get("/").body, fmt.Sprint(count))
			p.run(0, "kv", "ls") // As it closes, it moves the commit into the file itself.
			must(spoil(p.path(storeFile + suffix)))
			equal(t, fmt.Sprint("a read, with ", suffix, " ", how), s.get("/?peek").body, fmt.Sprint(count))
			s.until("it takes writes", func() bool { return s.get("/other").status == 200 })
		}
	}
	s.signal(syscall.SIGKILL)
	s.wait(-1)
	equal(t, "what has lasted", p.run(0, "kv", "get", "/").output(), fmt.Sprint(count))
}
