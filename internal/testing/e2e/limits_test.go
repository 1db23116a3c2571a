package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestMisbehavingGuestsFailAlone(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("runner.toml", "[modules.impatient]\ntimeout = '300ms'\n[modules.script]\ntimeout = '300ms'")
	s := p.serve(probe, p.copy("impatient.wasm", probe), p.copy("script.wasm", tool), "--max-memory=16MiB")
	cases := map[string]int{
		"/impatient/spin": 504, "/impatient/sleep?ms=3600000": 504, "/script/?spin": 504, "/script/?sleep": 504,
		"/probe/trap": 500, "/probe/hog": 500, "/probe/recurse": 500, "/probe/silent": 500, "/probe/error": 500, "/probe/exit": 500,
		"/probe/hoard?what=handles": 500, "/probe/hoard?what=header": 500, "/probe/hoard?what=headers": 500, "/probe/hoard?what=bodies": 500,
		"/probe/hoard?what=pollables": 500, "/probe/random?n=99999999999": 500, "/probe/hog?mib=8": 200, "/probe/random?n=1000": 200,
	}
	running := map[string]<-chan answer{}
	for path := range cases {
		running[path] = s.later(path)
	}
	for path, status := range cases {
		s.wants("/probe/hello", 200, "hello")
		got := <-running[path]
		equal(t, path, got.status, status)
		equal(t, path+" shows details", strings.Contains(got.body, "wasm") && status != 200, false)
	}
	s.says("unreachable", `backtrace="`, "call stack exhausted", "out of coffee", "without a response", "131072 handles", "524288 handles",
		"headers larger than", "32 MiB of headers and unsent bodies", "random bytes at once", "ran out of time after 300ms")
}

func TestWritesOutsideGuestMemoryTrap(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	for _, span := range []string{"at=4294967295&n=2", "at=0&n=4294967295", "at=100000000&n=1"} {
		if got := s.get("/wild-write?" + span); got.err == nil && got.status != 500 {
			t.Errorf("%s: got %d", span, got.status)
		}
	}
	s.says("outside its memory")
}

// handler returns a component with these imports, whose core module has this
// body and is given these functions.
func handler(imports, given, body string) string {
	return fmt.Sprintf(`(component
  (import "wasi:http/types@0.2.0" (instance $types
    (export "incoming-request" (type (sub resource))) (export "response-outparam" (type (sub resource)))))
  (alias export $types "incoming-request" (type $request))
  (alias export $types "response-outparam" (type $out))
  %s
  (core module $main %s)
  (core instance $main (instantiate $main (with "" (instance %s))))
  (func $handle (param "request" (own $request)) (param "response-out" (own $out)) (canon lift (core func $main "handle")))
  (instance $handler (export "handle" (func $handle)))
  (export "wasi:http/incoming-handler@0.2.0" (instance $handler)))`, imports, body, given)
}

const emptyHandle = `(func (export "handle") (param i32 i32))`

// readsWithAllocator reads its request's body through an allocator with this body.
func readsWithAllocator(allocator string) string {
	return handler(`
  (import "wasi:io/error@0.2.0" (instance $errors (export "error" (type (sub resource)))))
  (alias export $errors "error" (type $error))
  (import "wasi:io/streams@0.2.0" (instance $streams
    (export "input-stream" (type $in (sub resource)))
    (export "error" (type $e (eq $error)))
    (type $v (variant (case "last-operation-failed" (own $e)) (case "closed")))
    (export "stream-error" (type $failure (eq $v)))
    (export "[method]input-stream.read" (func (param "self" (borrow $in)) (param "len" u64) (result (result (list u8) (error $failure)))))))
  (alias export $streams "input-stream" (type $stream))
  (import "wasi:random/random@0.2.0" (instance $random (export "get-random-u64" (func (result u64)))))
  (core func $random (canon lower (func $random "get-random-u64")))
  (core module $heap (import "" "random" (func $random (result i64))) (memory (export "memory") 1)
    (func (export "realloc") (param i32 i32 i32 i32) (result i32) `+allocator+`))
  (core instance $heap (instantiate $heap (with "" (instance (export "random" (func $random))))))
  (import "wasi:http/types@0.2.1" (instance $bodies
    (export "incoming-request" (type $r (eq $request))) (export "incoming-body" (type $b (sub resource)))
    (export "input-stream" (type $s (eq $stream)))
    (export "[method]incoming-request.consume" (func (param "self" (borrow $r)) (result (result (own $b)))))
    (export "[method]incoming-body.stream" (func (param "self" (borrow $b)) (result (result (own $s)))))))
  (alias core export $heap "memory" (core memory $memory))
  (alias core export $heap "realloc" (core func $realloc))
  (core func $consume (canon lower (func $bodies "[method]incoming-request.consume") (memory $memory)))
  (core func $stream (canon lower (func $bodies "[method]incoming-body.stream") (memory $memory)))
  (core func $read (canon lower (func $streams "[method]input-stream.read") (memory $memory) (realloc $realloc)))`,
		`(export "consume" (func $consume)) (export "stream" (func $stream)) (export "read" (func $read)) (export "memory" (memory $memory))`,
		`(import "" "consume" (func $consume (param i32 i32))) (import "" "stream" (func $stream (param i32 i32)))
    (import "" "read" (func $read (param i32 i64 i32))) (import "" "memory" (memory 1))
    (func (export "handle") (param i32 i32)
      (call $consume (local.get 0) (i32.const 0))
      (call $stream (i32.load (i32.const 4)) (i32.const 0))
      (loop (call $read (i32.load (i32.const 4)) (i64.const 100) (i32.const 16)) (br_if 0 (i32.eqz (i32.load (i32.const 16))))))`)
}

func TestWrongTypesAreRefusedBeforeAnyRequest(t *testing.T) {
	t.Parallel()
	declares := func(signature string) string {
		return handler(`(import "wasi:clocks/monotonic-clock@0.2.0" (instance (export "now" (func `+signature+`))))`, "", emptyHandle)
	}
	const now = "imports wasi:clocks/monotonic-clock@0.2.0#now with the wrong type: it has "
	newProject(t).refusesAll(map[string][2]string{
		"extra.wat":  {declares(`(param "x" u32) (result u64)`), now + "func(u32) -> u64 where runner has func() -> u64"},
		"float.wat":  {declares(`(param "x" f32) (result u64)`), now + "func(f32) -> u64"},
		"void.wat":   {declares(``), now + "func() where"},
		"narrow.wat": {declares(`(result u8)`), now + "func() -> u8"},
		"field.wat": {handler(`(import "wasi:clocks/wall-clock@0.2.0" (instance
			(type $t (record (field "seconds" u64) (field "millis" u32))) (export "datetime" (type $d (eq $t))) (export "now" (func (result $d)))))`,
			"", emptyHandle), "a case or field differs"},
		"resource.wat": {handler(`(import "wasi:cli/stdout@0.2.0" (instance (export "r" (type $r (eq $request))) (export "get-stdout" (func (result (own $r))))))`,
			"", emptyHandle), "func() -> own<incoming-request> where runner has func() -> own<output-stream>"},
		"handler.wat": {strings.Replace(handler("", "", emptyHandle), "(own $out)", "(borrow $out)", 1),
			"exports wasi:http/incoming-handler@0.2.0#handle with the wrong type"},
		"core.wat": {`(module (import "wasi_snapshot_preview1" "proc_exit" (func (param i64))) (func (export "_start")))`,
			"imports wasi_snapshot_preview1.proc_exit with the wrong type: it has (i64) -> () where runner has (i32) -> ()"},
		"start.wat": {`(module (func (export "_start") (param i32)))`, "exports _start with the wrong type"},
	})
}

func TestGuestsThatLieAboutMemoryTrap(t *testing.T) {
	t.Parallel()
	cases := map[string][2]string{
		"honest":    {readsWithAllocator(`(i32.const 64)`), "without a response"},
		"outside":   {readsWithAllocator(`(i32.const -1)`), "outside its memory"},
		"reentrant": {readsWithAllocator(`(drop (call $random)) (i32.const 64)`), "allocator called the host"},
		"trapping":  {readsWithAllocator(`unreachable`), "unreachable"},
		"starting":  {handler("", "", emptyHandle+`(func $start unreachable) (start $start)`), "unreachable"},
	}
	p := newProject(t)
	for name, c := range cases {
		p.write("modules/"+name+".wat", c[0])
	}
	// Only --watch shows the cause to the client.
	s := p.listen("--watch")
	for name, c := range cases {
		for range 2 {
			got := s.post("/"+name, []byte("data"))
			equal(t, name, got.status, 500)
			contains(t, got.body, c[1])
		}
	}
}

func TestAGuestThatCallsTheHostWhileStartingRunsOnlyForRequests(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(p.write("m.wat", handler(
		`(import "wasi:cli/exit@0.2.12" (instance $exit (export "exit-with-code" (func (param "status-code" u8)))))
		(core func $exit (canon lower (func $exit "exit-with-code")))`, `(export "exit" (func $exit))`,
		`(import "" "exit" (func $exit (param i32))) (func $start (call $exit (i32.const 3))) (start $start)`+emptyHandle)))
	for range 3 {
		s.wants("/", 500, "")
	}
	s.until("all three are logged", func() bool { return strings.Count(s.output(), "exited with code 3") == 3 })
}

func TestBodyLimit(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--max-body=1000")
	equal(t, "at the limit", s.stream("/count-body", unsized(randomBytes(1000))).body, "1000")
	equal(t, "sized", s.post("/count-body", randomBytes(1001)).status, 413)
	equal(t, "chunked", s.stream("/count-body", unsized(randomBytes(1001))).status, 413)
	equal(t, "before the body is sent", s.dial(head("POST", "/echo", "Content-Length: 5000000", "Expect: 100-continue")).answer().status, 413)
}

// A slow client loses its slot only to a request whose body has arrived. So these bodies are read before their guest starts.
func TestBodyLimitHoldsForABodyThatIsReadInTheQueue(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--max-body=1000", "--timeout=0", "--max-concurrent=1", "--queue-timeout=1m")
	slow := s.dial(head("POST", "/count-body", "Content-Length: 1000", "Expect: 100-continue"))
	equal(t, "the slow client's guest reads", slow.answer().status, 100)
	equal(t, "past the limit", s.stream("/count-body", unsized(randomBytes(1001))).status, 413)
	equal(t, "at the limit", s.stream("/count-body", unsized(randomBytes(1000))).body, "1000")
	equal(t, "the slow client", slow.answer().status, 408)
}

func TestAFullServerSaysSoAndAClientThatLeavesFreesItsSlot(t *testing.T) {
	// This test runs alone. The server has no queue, and must free its only slot before the next request comes.
	s := newProject(t).serve(probe, "--max-concurrent=1", "--timeout=0", "--queue-timeout=0")
	for i, request := range []string{
		head("GET", "/sleep?ms=3600000&log=1"),
		head("POST", "/sleep?ms=3600000&log=1", "Content-Length: 2") + "hi",
	} {
		c := s.dial(request)
		s.until("the guest sleeps", func() bool { return strings.Count(s.output(), "falling asleep") > i })
		s.until("the server is full", func() bool { return s.get("/hello").header.Get("Retry-After") == "1" })
		s.wants("/hello", 503, "")
		s.wants("/_runner/healthz", 200, "ok")
		must(c.Close())
		s.becomes("/hello", 200, "hello")
	}
	spinner := s.dial(head("GET", "/events?n=1&spin=1"))
	get(spinner.reader.ReadByte())
	must(spinner.Close())
	s.becomes("/hello", 200, "hello")
}

func TestSlowClientsDoNotStarveANormalOne(t *testing.T) {
	startFirst(t)
	for name, request := range map[string]string{
		"headers": "GET /hello HTTP/1.1\r\nHost: x\r\nX-Slow: ",
		"upload":  head("POST", "/count-body", "Content-Length: 100000") + "x",
	} {
		t.Run(name, func(t *testing.T) {
			s := newProject(t).serve(probe, "--timeout=0", "--header-timeout=10m")
			for range 1000 {
				s.dial(request)
			}
			for range 20 {
				s.wants("/hello", 200, "hello")
				equal(t, "an upload", s.post("/count-body", []byte("abc")).body, "3")
			}
		})
	}
	t.Run("download", func(t *testing.T) {
		s := newProject(t).serve(probe, "--timeout=0", "--max-concurrent=4")
		for range 4 {
			get(s.dial(head("GET", "/zeroes?n=10000000000")).reader.ReadByte())
		}
		s.becomes("/hello", 200, "hello")
	})
}

func TestASlowClientThatLosesItsSlotGets408(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe, "--timeout=0", "--max-concurrent=1", "--queue-timeout=1m")
	slow := s.dial(head("POST", "/count-body", "Content-Length: 100000", "Expect: 100-continue"))
	equal(t, "its guest reads", slow.answer().status, 100)
	s.wants("/hello", 200, "hello")
	equal(t, "the slow client", slow.answer().status, 408)
}

func TestRecursionHasAStackThatFits(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"serve", "--watch"} {
		p := newProject(t)
		p.limitProcesses("-s 512")
		for flag, depths := range map[string][2]int{"--lazy=false": {20_000, 400_000}, "--max-stack=64KiB": {500, 15_000}, "--max-stack=64MiB": {400_000, 9_000_000}} {
			s := p.listen(mode, probe, flag)
			for range 3 {
				s.wants(fmt.Sprint("/recurse?depth=", depths[0]), 200, fmt.Sprint(depths[0], " deep"))
				s.wants(fmt.Sprint("/recurse?depth=", depths[1]), 500, "")
			}
			s.says("call stack exhausted", "--max-stack")
		}
		p.run(1, "run", p.write("deep.wat", `(module (func $f (export "_start") (call $f)))`)).says("call stack exhausted")
	}
}

func TestGuestOutputIsLoggedAsTextAndBounded(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	s.wants("/log?n=2", 200, "logged")
	s.says(`msg=stdout module=probe`, `text="a line of output"`, `text="\x1b[2Jlevel=ERROR\rforged \xff"`)
	s.wants("/log?n=100000", 200, "logged")
	s.says("over the limit")
	if size := len(s.stderr.String()); size > 256<<10 {
		t.Errorf("the log has %d bytes", size)
	}
}

// The sizes go from within what a pool keeps resident to far past it.
func TestAFreshInstanceSeesNothingOfAnEarlierOne(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(probe, p.write("other.wasm", variantOf(probe, 1)), "--max-concurrent=1")
	for _, step := range []int{1, 2, 7} {
		for _, pages := range []int{0, 40, 40, 400, 400, 10, 400} {
			for _, module := range []string{"/probe", "/probe", "/other"} {
				equal(t, "pages", s.get(fmt.Sprintf("%s/dirty?mark=5&step=%d&grow=%d", module, step, pages)).body, "0 marked")
			}
		}
	}
	equal(t, "the guest can see a mark", s.get("/probe/dirty?mark=0&step=1").body != "0 marked", true)
}
