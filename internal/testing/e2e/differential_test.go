//go:build toolchains

package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func withBody(method, target, body string, lines ...string) string {
	return head(method, target, append(lines, fmt.Sprint("Content-Length: ", len(body)))...) + body
}

func inChunks(target, trailer string, chunks ...string) string {
	request := head("POST", target, "Transfer-Encoding: chunked")
	for _, chunk := range chunks {
		request += fmt.Sprintf("%x\r\n%s\r\n", len(chunk), chunk)
	}
	return request + "0\r\n" + trailer + "\r\n"
}

func gets(targets ...string) (requests []string) {
	for _, target := range targets {
		requests = append(requests, head("GET", target))
	}
	return requests
}

var probeCases = slices.Concat(gets(
	"/", "/hello", "/a/b?c=d&e", "/?", "/a%2Fb", "/a%2fb%20c", "//a//b/", "/a/../b/./c", "/%2e%2e/x", "/caf%C3%A9", "/café?ü", "/a;b=c,d", "/%00",
	"/headers", "/no-body", "/body-first", "/rules", "/socket", "/events?n=3&ms=10", "/zeroes?n=3000000", "/visits",
	"/status?code=201&body=made", "/status?code=204", "/status?code=301", "/status?code=304", "/status?code=404&body=no",
	"/status?code=599&body=odd", "/status?code=999",
	"/length?declare=10", "/length?declare=10&ms=50", "/length?declare=11&ms=50",
	"/unfinished?how=return", "/unfinished?how=return&ms=50", "/stale-length",
	"/unfinished?how=drop", "/unfinished?how=drop&ms=50", "/trap", "/silent", "/error", "/recurse", "/recurse?depth=15000", "/exit",
), []string{
	head("HEAD", "/hello"), head("HEAD", "/length?declare=10"), head("HEAD", "/headers"),
	head("DELETE", "/x"), head("OPTIONS", "/x"), head("TRACE", "/x"), head("PURGE", "/x"), head("get", "/x"),
	withBody("POST", "/x", ""), withBody("PUT", "/x", "unread"), withBody("PATCH", "/x", "unread"), withBody("GET", "/echo", "a GET's body"),
	head("GET", "/x", "X-Many: 1", "x-many: 2, 3", "X-MANY: 4"), head("GET", "/x", "Cookie: a=1", "Cookie: b=2"),
	head("GET", "/x", "X-Utf8: grüße", "X-Latin1: caf\xe9", "X-Empty:", "X-Space:  a  b "),
	head("GET", "/x", "Connection: keep-alive", "Keep-Alive: 5", "Proxy-Authorization: x", "Upgrade: other", "TE: trailers"),
	head("GET", "/x", "Accept-Encoding: gzip", "Range: bytes=0-1", "X-Long: "+strings.Repeat("x", 30_000)),
	"GET /x HTTP/1.0\r\nHost: localhost:81\r\n\r\n", "GET http://localhost/absolute?q HTTP/1.1\r\nHost: localhost\r\n\r\n",
	head("GET", "/x", "Bad Name: 1"), withBody("POST", "/echo", "x", "Content-Length: 2"),
	head("GET", "/trailers?declare=1", "TE: trailers"),
	withBody("POST", "/echo", string(randomBytes(2<<20))), withBody("POST", "/poll-echo", string(randomBytes(300_000))),
	withBody("POST", "/splice?skip=2", "abcdef"), withBody("POST", "/hello", strings.Repeat("unread", 5000)),
	inChunks("/echo", ""), inChunks("/echo", "", "one", "two", string(randomBytes(100_000))), inChunks("/echo", "X-Sum: 5\r\n", "hi"),
	inChunks("/hello", "", "unread"), withBody("POST", "/count-body", "after the 100", "Expect: 100-continue"),
	head("POST", "/hello", "Expect: 100-continue", "Content-Length: 5"),
})

var probe3Cases = slices.Concat(gets(
	"/hello", "/", "/a%2Fb//c?d&e", "/no-body", "/events?n=3&ms=10", "/zeroes?n=3000000", "/sleep?ms=10", "/block?ms=10",
	"/status?code=201&body=made", "/status?code=204", "/status?code=599&body=odd",
	"/length?declare=10", "/length?declare=11", "/unfinished?how=return&ms=50", "/unfinished?how=error", "/unfinished?how=error&ms=50", "/trap", "/error", "/unwritten",
), []string{
	head("HEAD", "/hello"), head("PURGE", "/x"), withBody("PUT", "/x", "unread"), head("GET", "/x", "X-Many: 1", "x-many: 2, 3", "X-Latin1: caf\xe9"),
	head("GET", "/trailers", "TE: trailers"), withBody("POST", "/echo", string(randomBytes(2<<20))), withBody("POST", "/pass", string(randomBytes(2<<20))),
	inChunks("/echo", ""), inChunks("/echo", "X-Sum: 5\r\n", "hi"), inChunks("/pass", "", "one", "two"),
	withBody("POST", "/count-body", "after the 100", "Expect: 100-continue"),
})

var scriptCases = append(gets("/", "/empty", "/redirect", "/cookies", "/events", "/later", "/a%2Fb//c?d=%20"),
	head("HEAD", "/"), head("PUT", "/info", "X-Test: 1", "X-Test: 2"),
	withBody("POST", "/echo", string(randomBytes(500_000))), inChunks("/buffered-echo", "", "one", "two"))

// intendedDifferences are those in docs/guests.md: a request, and part of each server's answer.
var intendedDifferences = [][3]string{
	{head("GET", "/unfinished?how=trap&ms=50"), "failed", "partial"},
	{head("GET", "/length?declare=7&ms=50"), "failed", "1234567"},
	{head("POST", "/echo", "Transfer-Encoding: chunked") + "2\r\nhi\r\nnot a size\r\n", "failed", "status 200"},
	{head("GET", "/trailers"), "X-Checksum", "trailers map[]"},
	{head("GET", "/a%zz"), "status 400", "path /a%zz"},
	{head("GET", "/\xff"), "path /%FF", "status 400"},
	{head("GET", "/x", "X-Forwarded-Prefix: /y"), "path /x\nscheme", "x-forwarded-prefix: /y"},
	{head("GET", "/x", "Pragma: no-cache"), "cache-control: no-cache", "localhost\nheader pragma"},
	{head("GET", "/x", "X-Runner-Client-Ip: 192.0.2.1"), "path /x\nscheme", "x-runner-client-ip: 192.0.2.1"},
	{head("GET", "/_runner/healthz"), "ok", "path /_runner/healthz"},
}

// exchange sends one request and describes the answer, less what may differ:
// the date, the framing, the order of header names, the client's address, and how a failure looks.
func (s *server) exchange(request string) string {
	top, body, _ := strings.Cut(request, "\r\n\r\n")
	if strings.Contains(top, "100-continue") {
		request = top + "\r\n\r\n"
	}
	c := s.dial("")
	defer c.Close()
	go c.send(request) // An echo answers before it has read all.
	asked := &http.Request{Method: strings.Fields(top)[0]}
	response, err := http.ReadResponse(c.reader, asked)
	if err == nil && response.StatusCode == http.StatusContinue {
		c.send(body)
		response, err = http.ReadResponse(c.reader, asked)
	}
	got := answerOf(response, err)
	switch {
	case got.err != nil || got.status == 500:
		return "failed"
	case got.status == 400:
		return "status 400"
	}
	for _, name := range []string{"Date", "Connection"} {
		got.header.Del(name)
	}
	if !strings.Contains(top, "/length") {
		got.header.Del("Content-Length")
	}
	if strings.HasPrefix(got.body, "method ") {
		lines := slices.DeleteFunc(strings.Split(got.body, "\n"), func(line string) bool { return line == "header x-runner-client-ip: 127.0.0.1" })
		slices.SortStableFunc(lines, func(a, b string) int { return strings.Compare(strings.Split(a, ":")[0], strings.Split(b, ":")[0]) })
		got.body = strings.Join(lines, "\n")
	}
	return fmt.Sprintf("status %d\nheaders %v\ntrailers %v\n%s", got.status, got.header, got.trailer, got.body)
}

func (p *project) servePeer(guest string) *server {
	peer := *p
	peer.launcher = []string{"wasmtime"}
	s := &server{process: peer.start("", "serve", "-Scli", "-Sconfig", "--addr=127.0.0.1:0", guest), client: newClient()}
	s.url = "http://" + regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(s.says("Serving HTTP on http://127.0.0.1:", "/\n").output())
	return s
}

func TestToolchainSameAnswersAsWasmtimeServe(t *testing.T) {
	startFirst(t)
	greetsAndEchoes := []string{head("GET", "/"), inChunks("/echo", "", "one", string(randomBytes(100_000)))}
	for guest, cases := range map[string][]string{
		probe:                probeCases,
		builtGuest("js"):     scriptCases,
		builtGuest("python"): greetsAndEchoes,
		probe3:               probe3Cases, builtGuest("composed3"): probe3Cases,
		builtGuest("rust"): greetsAndEchoes, builtGuest("axum"): greetsAndEchoes, builtGuest("python-async"): greetsAndEchoes,
		builtGuest("spin"): gets("/"), builtGuest("quickjs"): gets("/"),
		composed: {head("GET", "/outer"), withBody("POST", "/", "to the inner one")},
	} {
		t.Run(filepath.Base(guest), func(t *testing.T) { compareWithPeer(withSharedCache(t), guest, cases) })
	}
}

func TestToolchainSameOutgoingRequestsAsWasmtimeServe(t *testing.T) {
	t.Parallel()
	wire, up := newWire(t, "").Addr().String(), newUpstream(t, false)
	fetch := "/fetch?host=" + wire + "&path="
	fromC := gets(fetch+"/&scheme=ws", fetch+"&pathless=1", fetch, fetch+"/&n=3", "/fetch?path=/redirect&host="+up.host, "/fetch?path=/large&host="+up.host)
	fromC = append(fromC, withBody("POST", fetch+"/&post=1", "a body"), withBody("POST", fetch+"/&post=1", string(randomBytes(300_000))))
	fromRust := append(gets(fetch+"/&scheme=ws", fetch, "/proxy?path=/large&host="+up.host), inChunks(fetch+"/&post=1", "", "a body"))
	var fromScript []string
	send := func(target, options string) {
		fromScript = append(fromScript, withBody("POST", "/send", fmt.Sprintf(`{"url": %q%s}`, "http://"+wire+target, options)))
	}
	for _, target := range oddTargets {
		fromC = append(fromC, head("GET", fetch+target))
		fromRust = append(fromRust, head("GET", fetch+target))
		send(target, "")
	}
	send("/", `, "method": "POST", "body": "grüße"`)
	send("/", `, "method": "PUT", "body": "{}", "headers": {"content-type": "application/json", "idempotency-key": "1"}`)
	send("/", `, "method": "DELETE", "headers": [["x-many", "1"], ["x-many", "2"], ["user-agent", "mine"], ["x-empty", ""]]`)
	send("/", `, "method": "HEAD"`)
	for guest, cases := range map[string][]string{probe: fromC, probe3: fromRust, builtGuest("js"): fromScript} {
		t.Run(filepath.Base(guest), func(t *testing.T) {
			p := withSharedCache(t)
			ours, peer := p.serve(guest, "--allow-host="+wire, "--allow-host="+up.host), p.servePeer(guest)
			contains(t, ours.exchange(cases[len(cases)/2]), "GET /", "host: "+wire)
			compare(ours, peer, cases)
		})
	}
}

func compare(ours, peer *server, cases []string) {
	for _, request := range cases {
		if got, want := ours.exchange(request), peer.exchange(request); got != want {
			ours.Errorf("%.200q:\nrunner   %.400q\nwasmtime %.400q", request, got, want)
		}
	}
	ours.Logf("%d cases", len(cases))
}

func compareWithPeer(p *project, guest string, cases []string) {
	peer, ours := p.servePeer(guest), p.serve(guest)
	contains(p, peer.exchange(cases[0]), "status 200") // Agreeing on failure alone would prove nothing.
	compare(ours, peer, cases)
	if guest == probe {
		for _, c := range intendedDifferences {
			contains(p, ours.exchange(c[0]), c[1])
			contains(p, peer.exchange(c[0]), c[2])
		}
	}
}
