package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"
	"testing"
)

func TestAFolderMixesAllVersions(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/new.wasm", probe3)
	p.copy("modules/old.wasm", probe)
	p.copy("modules/cgi.wasm", tool)
	p.run(0, "precompile")
	for _, s := range []*server{p.serve("--require-cached", "--env=A=1"), p.listen("--watch", "--env=A=1")} {
		s.wants("/new/grants", 200, "env A=1\n")
		s.wants("/old/grants", 200, "env A=1\n")
		s.wants("/cgi/?env", 200, "A=1\n")
		contains(t, s.dial(head("PURGE", "/new/a%2Fb?c", "X-Test: 1")).answer().body, "method PURGE\nscheme http\npath /a%2Fb?c\n", "header x-test: 1\n")
		s.wants("/new/socket", 200, "AccessDenied")
		s.wants("/new/block?ms=10", 200, "unblocked")
		s.post("/new/print", []byte("a line\n"))
		s.says(`msg=stdout module=new`, `text="a line"`).neverSaid("failed")
	}
}

func TestAsyncBodies(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe3, "--timeout=0")
	for _, size := range []int{0, 1, 10 << 20} {
		s.echoes("/echo", size)
		s.echoes("/pass", size)
	}
	withTrailer := func(path string) answer {
		return s.dial(head("POST", path, "Transfer-Encoding: chunked", "Trailer: X-Sum") + "2\r\nhi\r\n0\r\nX-Sum: 5\r\n\r\n").answer()
	}
	equal(t, "a trailer that is read", withTrailer("/echo").body, "hitrailer x-sum: 5\n")
	equal(t, "a trailer that is passed on", withTrailer("/pass").trailer.Get("X-Sum"), "5")
	equal(t, "a trailer that is made", s.get("/trailers").trailer.Get("X-Checksum"), "abc")
	equal(t, "a small body's length", s.wants("/hello", 200, "hello").header.Get("Content-Length"), "5")
	s.wants("/no-body", 200, "")
	s.wants("/length?declare=10", 200, "1234567890")
	equal(t, "work after the response", s.post("/answer-then-work?ms=3600000", randomBytes(100_000)).is(200, "early"), true)
	s.wants("/answer-then-work?ms=50", 200, "early")
	s.post("/answer-then-read", randomBytes(100_000))
	s.says("background work done", "read 100000 bytes afterwards").neverSaid("failed")

	for _, path := range []string{"/length?declare=9", "/length?declare=11", "/unfinished?how=error", "/unfinished?how=error&ms=50", "/unfinished?how=trap&ms=50"} {
		equal(t, path+" passes as complete", s.get(path).is(200, ""), false)
	}
	for _, path := range []string{"/echo", "/pass"} {
		equal(t, "a malformed upload passes through "+path, s.dial(head("POST", path, "Transfer-Encoding: chunked")+"2\r\nhi\r\nnot a size\r\n").answer().is(200, ""), false)
	}
	s.says("out of ink")
}

func TestAsyncStreamsFlowAsTheyAreWritten(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe3, "--timeout=0")
	firstLine := func(c connection) string {
		return get(bufio.NewReader(get(http.ReadResponse(c.reader, nil)).Body).ReadString('\n'))
	}
	equal(t, "an event", firstLine(s.dial(head("GET", "/events?n=2&ms=3600000"))), "data: 0\n")
	for _, path := range []string{"/echo", "/pass"} {
		equal(t, "the start of an upload", firstLine(s.dial(head("POST", path, "Content-Length: 99")+"start\n")), "start\n")
	}
}

func TestABodyThatIsPassedOnNeverEntersTheGuest(t *testing.T) {
	t.Parallel()
	// /count-body shows that the limit is too low for a guest that keeps the body.
	s := newProject(t).serve(probe3, "--max-memory=2MiB")
	s.echoes("/pass", 5<<20)
	equal(t, "a guest that reads it", s.post("/count-body", randomBytes(5<<20)).status, 500)
}

func TestAsyncOutgoingRequests(t *testing.T) {
	t.Parallel()
	up, other, wire := newUpstream(t, false), newUpstream(t, false), newWire(t, "").Addr().String()
	s := newProject(t).serve(probe3, "--allow-host="+up.host, "--allow-host="+wire)
	at := "?host=" + up.host + "&path="
	equal(t, "nothing is added", s.get("/fetch"+at+"/a%2Fb?c").body, "status 200\nGET /a%2Fb?c map[X-From:[probe]]")
	contains(t, s.dial(head("GET", "/fetch?host="+wire+"&path="+oddTargets[0])).answer().body, "GET "+oddTargets[0]+" HTTP/1.1")
	s.echoes("/proxy"+at+"/echo&post=1", 5<<20)
	s.wants("/give-up"+at+"/silent&ms=50", 200, "gave up")
	s.neverSaid("failed")
	s.wants("/fetch"+at+"/cut", 200, "begun\nerror ErrorCode::HttpResponseIncomplete")
	equal(t, "a cut body passes through", s.get("/proxy"+at+"/cut").is(200, ""), false)
	s.wants("/fetch"+at+"/silent&first=50", 200, "ConnectionReadTimeout")
	s.wants("/fetch"+at+"/&scheme=ws", 200, "HttpProtocolError")
	s.wants("/fetch?host="+other.host, 200, "HttpRequestDenied")
	s.wants("/fetch?host="+up.host+"@"+other.host, 200, "HttpRequestDenied")
	equal(t, "connections to the host that is not allowed", other.connections.Load(), 0)
}

func TestAsyncFiles(t *testing.T) {
	t.Parallel()
	p := withFolders(t)
	s := p.serve(probe3, "--dir=rw::/data")
	large := randomBytes(3 << 20)
	equal(t, "write", s.post("/files?op=write&path=sub/large", large).body, "")
	equal(t, "read", s.get("/files?op=read&path=sub/large").body == string(large), true)
	s.wants("/files?op=stat&path=in", 200, "size 6")
	contains(t, s.get("/files?op=list&path=sub").body, "note\n", "large\n")
	s.wants("/files?op=read&path=absent", 200, "NoEntry")
	for _, path := range []string{"../secret/key", "out", "absolute", "dangling", "up/secret/key"} {
		for _, op := range []string{"read", "write", "stat"} {
			s.wants("/files?op="+op+"&path="+path, 200, "NotPermitted")
		}
	}
	p.serve(probe3, "--dir=ro::/fixed::ro").wants("/files?op=write&path=fixed", 200, "ReadOnly")
}

// asyncHandler returns a 0.3 handler whose entry point has this body.
func asyncHandler(body string) string {
	var cases strings.Builder
	for c := range strings.FieldsSeq(`DNS-timeout DNS-error:$dns destination-not-found destination-unavailable destination-IP-prohibited
		destination-IP-unroutable connection-refused connection-terminated connection-timeout connection-read-timeout connection-write-timeout
		connection-limit-reached TLS-protocol-error TLS-certificate-error TLS-alert-received:$alert HTTP-request-denied HTTP-request-length-required
		HTTP-request-body-size:$u64 HTTP-request-method-invalid HTTP-request-URI-invalid HTTP-request-URI-too-long HTTP-request-header-section-size:$u32
		HTTP-request-header-size:$some-size HTTP-request-trailer-section-size:$u32 HTTP-request-trailer-size:$size HTTP-response-incomplete
		HTTP-response-header-section-size:$u32 HTTP-response-header-size:$size HTTP-response-body-size:$u64 HTTP-response-trailer-section-size:$u32
		HTTP-response-trailer-size:$size HTTP-response-transfer-coding:$text HTTP-response-content-coding:$text HTTP-response-timeout
		HTTP-upgrade-failed HTTP-protocol-error loop-detected configuration-error internal-error:$text`) {
		name, payload, _ := strings.Cut(c, ":")
		fmt.Fprintf(&cases, "(case %q %s)", name, payload)
	}
	return fmt.Sprintf(`(component
  (import "wasi:http/types@0.3.0" (instance $types
    (export "request" (type (sub resource))) (export "response" (type (sub resource)))
    (type $text (option string)) (type $u32 (option u32)) (type $u64 (option u64))
    (type $a (record (field "rcode" $text) (field "info-code" (option u16)))) (export "DNS-error-payload" (type $dns (eq $a)))
    (type $b (record (field "alert-id" (option u8)) (field "alert-message" $text))) (export "TLS-alert-received-payload" (type $alert (eq $b)))
    (type $c (record (field "field-name" $text) (field "field-size" $u32))) (export "field-size-payload" (type $size (eq $c)))
    (type $some-size (option $size)) (type $d (variant %s)) (export "error-code" (type (eq $d)))))
  (alias export $types "request" (type $request)) (alias export $types "response" (type $response)) (alias export $types "error-code" (type $code))
  (core module $main (memory (export "memory") 1)
    (func (export "handle") (param i32) (result i32) %[2]s) (func (export "callback") (param i32 i32 i32) (result i32) %[2]s))
  (core instance $main (instantiate $main))
  (func $handle async (param "request" (own $request)) (result (result (own $response) (error $code)))
    (canon lift (core func $main "handle") async (memory (core memory $main "memory")) (callback (core func $main "callback"))))
  (instance $handler (export "handle" (func $handle)))
  (export "wasi:http/handler@0.3.7" (instance $handler)))`, &cases, body)
}

func TestBadAsyncGuestsFailAlone(t *testing.T) {
	t.Parallel()
	const exit, yield = "(i32.const 0)", "(i32.const 1)"
	p := newProject(t)
	p.write("runner.toml", "[modules.impatient]\ntimeout = '300ms'\n[modules.yields]\ntimeout = '300ms'")
	s := p.serve(probe3, p.copy("impatient.wasm", probe3), p.write("exits.wat", asyncHandler(exit)), p.write("yields.wat", asyncHandler(yield)), "--timeout=0")
	for path, cause := range map[string]string{
		"/exits/": "a task ended without calling task.return", "/probe3/deadlock": "deadlock detected", "/probe3/trap": "unreachable",
		"/probe3/unwritten": "without first writing a value", "/probe3/error": "out of coffee",
		"/probe3/hoard?what=streams": "65536 handles to streams", "/probe3/hoard?what=sets": "65536 handles to streams",
		"/probe3/hoard?what=timers": "16384 calls, streams and futures",
	} {
		before := len(s.stderr.String())
		s.wants(path, 500, "")
		s.until(path+" is logged with "+cause, func() bool { return strings.Contains(s.stderr.String()[before:], cause) })
		s.wants("/probe3/hello", 200, "hello")
	}
	for _, path := range []string{"/yields/", "/impatient/spin", "/impatient/sleep?ms=3600000", "/impatient/block?ms=3600000"} {
		s.wants(path, 504, "")
	}
}

// leavesAndFreesItsSlot needs a server with one concurrency slot.
func (s *server) leavesAndFreesItsSlot(path string) {
	s.Helper()
	before := strings.Count(s.output(), "falling asleep")
	c := s.dial(head("GET", path))
	s.until("the guest waits", func() bool { return strings.Count(s.output(), "falling asleep") > before })
	must(c.Close())
	s.becomes("/hello", 200, "hello")
}

func TestAClientThatLeavesAndAShutdownCancelAsyncWaits(t *testing.T) {
	t.Parallel()
	up := newUpstream(t, false)
	s := newProject(t).serve(probe3, "--timeout=0", "--max-concurrent=1", "--drain-timeout=100ms", "--allow-host="+up.host)
	for _, path := range []string{"/sleep?ms=3600000", "/block?ms=3600000", "/zeroes?n=99999999999", "/proxy?path=/silent&host=" + up.host, "/proxy?path=/stall&host=" + up.host} {
		s.leavesAndFreesItsSlot(path + "&log=1")
	}
	waiting := s.dial(head("GET", "/proxy?path=/stall&host="+up.host))
	get(waiting.reader.ReadByte())
	s.signal(syscall.SIGTERM)
	s.wait(0).says("stopped before all requests had ended")
	if rest, _ := io.ReadAll(waiting.reader); strings.HasSuffix(string(rest), "0\r\n\r\n") {
		t.Errorf("the stream passed as complete: %q", rest)
	}
}

func TestAsyncReuse(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe3, "--reuse=3", "--max-concurrent=1")
	var visits string
	for range 4 {
		visits += s.get("/visits").body
	}
	equal(t, "visits", visits, "1231")
	s.echoes("/echo", 300_000)
}

func TestRunAnAsyncCommand(t *testing.T) {
	t.Parallel()
	p, input := newProject(t), string(randomBytes(1<<20))
	equal(t, "output", p.start(input, "run", probe3, "a", "b").wait(0).stdout.String() == "probe3.wasm a b\n"+input, true)
	p.run(1, "run", probe3, "fail")
}
