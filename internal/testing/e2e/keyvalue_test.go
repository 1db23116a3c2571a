package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

var keyValueAPIs = []string{"/draft", "/draft2", "/spin2", "/spin3"}

// asks posts a value to the store guest, and wants exactly this answer, or an error that contains it.
func (s *server) asks(path, value string, status int, want string) {
	s.Helper()
	if got := s.post(path, []byte(value)); !got.is(status, want) || status == 200 && got.body != want {
		s.Errorf("%.80s: got %d %.200q (%v), want %d %.200q", path, got.status, got.body, got.err, status, want)
	}
}

func (s *server) keys(path string) []string {
	return slices.Sorted(strings.SplitSeq(s.wants(path, 200, "").body, ","))
}

// concurrently calls do n times in all.
func concurrently(workers, n int, do func(i int)) {
	var next atomic.Int64
	var all sync.WaitGroup
	for range workers {
		all.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	all.Wait()
}

// storeSuite is the same for every kind of store. place follows a store's name in its grant.
func storeSuite(t *testing.T, place string) {
	s := withSharedCache(t).serve(storeGuest, "--keyvalue=default"+place, "--keyvalue=many"+place)
	binary := string(randomBytes(4 << 20))
	for i, api := range keyValueAPIs {
		other := keyValueAPIs[(i+1)%len(keyValueAPIs)]
		s.asks(api+"/get?key=a", "", 200, "none")
		s.asks(api+"/keys", "", 200, "")
		for key, value := range map[string]string{"a": binary, "": "", "é*[": "text", strings.Repeat("k", 1024): "long"} {
			s.asks(api+"/set?key="+key, value, 200, "ok")
			s.asks(other+"/get?store=default&key="+key, "", 200, value)
			s.asks(api+"/exists?key="+key, "", 200, "true")
			s.asks(api+"/exists?store=many&key="+key, "", 200, "false")
			s.asks(api+"/keys", "", 200, key)
			for range 2 {
				s.asks(api+"/delete?key="+key, "", 200, "ok")
			}
			s.asks(api+"/exists?key="+key, "", 200, "false")
		}
		s.asks(api+"/set?key=a", binary+"x", 409, "larger than 4 MiB")
		s.asks(api+"/get?key="+strings.Repeat("k", 1025), "", 409, "longer than 1024 bytes")
		s.asks(api+"/get?store=another", "", 409, "AccessDenied")
	}

	for _, api := range keyValueAPIs[:2] {
		s.asks(api+"/set-many?key=b&n=2", "v", 200, "ok")
		s.asks(api+"/get-many?key=b&n=3", "", 200, "v,v,none")
		s.asks(api+"/get-many?n=0", "", 200, "")
		s.asks(api+"/increment?key=b0&n=1", "", 409, "not a 64-bit number")
		s.asks(api+"/delete-many?key=b&n=3", "", 200, "ok")
		s.asks(api+"/increment?key=b0&n=5", "", 200, "5")
		s.asks(api+"/increment?key=b0&n=-2", "", 200, "3")
		s.asks(api+"/increment?key=b0&n=9223372036854775807", "", 409, "overflow")
		s.asks(api+"/get?key=b0", "", 200, "3")
		s.asks(api+"/set-many?key=b&n=1001", "v", 409, "more than 1000 keys")
		s.asks(api+"/set-many?key=b&n=5", binary, 409, "16 MiB")
	}
	s.asks("/spin3/set-many?key=big&n=5", binary, 200, "ok")
	s.asks("/draft2/get-many?key=big&n=5", "", 409, "16 MiB")
	s.wants("/draft2/hoard?key=big0&n=9", 500, "")
	s.asks("/draft2/page?key=nonsense", "", 409, "cursor")

	var want []string
	for _, letter := range []string{"x", "y", "z"} {
		s.asks("/spin3/set-many?store=many&n=900&key="+letter, "", 200, "ok")
		for i := range 900 {
			want = append(want, fmt.Sprint(letter, i))
		}
	}
	slices.Sort(want)
	for _, path := range []string{"/draft/keys?", "/draft/keys?n=1&", "/draft2/keys?", "/spin2/keys?", "/spin3/keys?"} {
		equal(t, path+" lists all", slices.Equal(s.keys(path+"store=many"), want), true)
	}

	s.asks("/draft2/append?key=absent&n=1", "x", 200, "2") // An empty value is not an absent one.
	concurrently(16, 160, func(int) {
		s.wants("/draft2/increment?key=sum&n=1", 200, "")
		equal(t, "append", s.post("/draft2/append?key=log", []byte("x")).status, 200)
	})
	s.asks("/draft2/get?key=sum", "", 200, "160")
	s.asks("/draft2/get?key=log", "", 200, strings.Repeat("x", 160))
	s.asks("/spin3/give-up?key=c&n=20", "", 200, "gave up")
	s.neverSaid("store is failing")
}

func TestTheEmbeddedStore(t *testing.T) {
	t.Parallel()
	storeSuite(t, "")
}

func TestTheStoreInMemory(t *testing.T) {
	t.Parallel()
	storeSuite(t, "=memory:")
}

func TestStoresAreClosedUntilGranted(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for _, name := range []string{"a", "b", "own", "none"} {
		p.copy("modules/"+name+".wasm", counter)
	}
	p.copy("modules/elsewhere.wasm", counter)
	p.write("runner.toml", `[modules]
		a.keyvalue = ["default"]
		b.keyvalue = [""]
		own.keyvalue = ["default=embedded:own"]
		elsewhere.keyvalue = ["another"]`)
	s := p.serve()
	s.wants("/a/?peek", 200, "0")
	equal(t, "a read makes the folder", exists(p.path("data")), false)
	for _, visit := range [][2]string{{"/a/", "1"}, {"/b/", "2"}, {"/own/", "1"}} {
		s.wants(visit[0], 200, visit[1])
	}
	s.wants("/none/", 503, "")
	s.wants("/elsewhere/", 503, "")
	s.says("denied a key-value store; grant it with --keyvalue", "module=none", "store=default")

	p.write("runner.toml", "modules.b.keyvalue = ['default']")
	s.signal(syscall.SIGHUP)
	s.says("reloaded")
	s.wants("/a/", 503, "")
	s.wants("/b/", 200, "3")

	for _, grant := range []string{"../up", "redis://:s3cret@127.0.0.1:1", "redis://:s3cret=@127.0.0.1:1", "a=redis://:s3cret%@127.0.0.1:1", "a=http://s3cret", "a=embedded:../up"} {
		p.run(2, "serve", "--keyvalue", grant).says("--keyvalue").neverSaid("s3cret")
		p.write("runner.toml", "[modules.a]\nkeyvalue = ['"+grant+"']")
		p.run(1, "serve", "--addr=127.0.0.1:0").says("runner.toml:2").neverSaid("s3cret")
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func TestDataOutlivesTheCacheAndTheProcess(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("app.wasm", counter)
	s := p.serve("app.wasm", "--keyvalue=default")
	s.wants("/", 200, "1")
	p.run(0, "cache", "clear", "--sources")
	s.wants("/", 200, "2")

	second := p.listen("--watch", "app.wasm", "--keyvalue=default")
	second.wants("/?peek", 200, "2")
	s.signal(syscall.SIGKILL)
	s.wait(-1)
	second.wants("/", 200, "3")
	p.write("app.wasm", variantOf(counter, 1))
	second.until("it has reloaded", func() bool { return strings.Count(second.stdout.String(), "compiled") == 2 })
	second.wants("/", 200, "4")
}

func TestAFullStoreCanShrink(t *testing.T) {
	t.Parallel()
	for _, place := range []string{"", "=memory:"} {
		s := withSharedCache(t).serve(storeGuest, "--keyvalue=default"+place, "--keyvalue-max-size=10KiB")
		s.asks("/draft2/set?key=a", strings.Repeat("x", 6000), 200, "ok")
		s.asks("/draft2/set-many?key=b&n=2", strings.Repeat("x", 3000), 409, "the store is full")
		s.asks("/draft2/keys", "", 200, "a")
		s.says("raise --keyvalue-max-size")
		s.asks("/draft2/set?key=a", "less", 200, "ok")
		s.asks("/draft2/set-many?key=b&n=2", strings.Repeat("x", 3000), 200, "ok")
	}
}

func TestKVCommands(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.run(0, "kv", "set", "/", "41")
	equal(t, "an absent store", p.run(0, "kv", "ls", "--keyvalue=other").output(), "")
	p.start("two\nlines", "kv", "set", "a\nb").wait(0)
	p.run(0, "kv", "set", "apart", "1", "--keyvalue=other")
	equal(t, "keys", p.run(0, "kv", "ls").output(), "/\na\\nb\n")
	equal(t, "as JSON", p.run(0, "kv", "ls", "--json").objects()[1]["key"], "a\nb")
	equal(t, "a value", p.run(0, "kv", "get", "a\nb").output(), "two\nlines")
	p.run(0, "kv", "rm", "a\nb", "absent")
	p.run(1, "kv", "get", "a\nb").says("there is no key")
	p.run(2, "kv", "ls", "--keyvalue=a=memory:")
	p.run(1, "kv", "set", "\xff", "1").says("UTF-8")
	p.serve(counter, "--keyvalue=default").wants("/", 200, "42")
}
