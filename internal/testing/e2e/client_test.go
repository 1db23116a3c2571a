package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"time"
)

type server struct {
	*process
	url    string
	client *http.Client
}

var listening = regexp.MustCompile(`listening(?: on |":")(https?://[\d.:]+)`)

// listen starts a server and does not wait for its modules.
func (p *project) listen(args ...string) *server {
	p.Helper()
	// The default timeout can run out on a busy machine, above all in the wait for a compile, which has a low priority.
	// A test's own flag, variable or runner.toml overrides this one.
	patient := *p
	patient.env = append([]string{"RUNNER_TIMEOUT=" + patience.String()}, p.env...)
	return p.listening(patient.start("", append(args, "--addr", "127.0.0.1:0")...))
}

// listening waits until a server that has been started says where it listens.
func (p *project) listening(started *process) *server {
	p.Helper()
	s := &server{process: started, client: newClient()}
	p.Cleanup(s.client.CloseIdleConnections)
	s.until("it listens", func() bool { return listening.MatchString(s.stdout.String()) })
	s.url = listening.FindStringSubmatch(s.stdout.String())[1]
	return s
}

func newClient() *http.Client {
	return &http.Client{
		Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// serve starts a server and waits until it is ready.
func (p *project) serve(args ...string) *server {
	p.Helper()
	s := p.listen(append([]string{"serve"}, args...)...)
	s.becomes("/_runner/readyz", 200, "ready")
	return s
}

func (s *server) address() string { return s.url[strings.Index(s.url, "//")+2:] }

func (s *server) adminGet(path string) answer {
	s.says("admin on ")
	admin := server{s.process, regexp.MustCompile(`admin on (\S+)`).FindStringSubmatch(s.stdout.String())[1], s.client}
	return admin.get(path)
}

// An answer with err set was not received in full.
type answer struct {
	status          int
	header, trailer http.Header
	body, protocol  string
	err             error
}

func answerOf(response *http.Response, err error) answer {
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, response.Trailer, string(body), response.Proto, err}
}

func (s *server) get(path string) answer { return answerOf(s.client.Get(s.url + path)) }

func (s *server) post(path string, body []byte) answer { return s.stream(path, bytes.NewReader(body)) }

func (s *server) stream(path string, body io.Reader) answer {
	return answerOf(s.client.Post(s.url+path, "application/octet-stream", body))
}

// unsized hides a body's length, so that it is sent in chunks.
func unsized(body []byte) io.Reader { return io.MultiReader(bytes.NewReader(body)) }

func (a answer) is(status int, part string) bool {
	return a.err == nil && a.status == status && strings.Contains(a.body, part)
}

// wants checks the status, and that the body contains part.
func (s *server) wants(path string, status int, part string) answer {
	s.Helper()
	got := s.get(path)
	if !got.is(status, part) {
		s.Errorf("GET %s: got %d %.300q (%v), want %d with %q", path, got.status, got.body, got.err, status, part)
	}
	return got
}

func (s *server) becomes(path string, status int, part string) {
	s.Helper()
	s.until(fmt.Sprintf("%s gives %d with %q", path, status, part), func() bool { return s.get(path).is(status, part) })
}

func (s *server) echoes(path string, size int) {
	s.Helper()
	body := randomBytes(size)
	for how, got := range map[string]answer{"sized": s.post(path, body), "chunked": s.stream(path, unsized(body))} {
		if got.err != nil || got.body != string(body) {
			s.Errorf("%s echo at %s: %d of %d bytes, status %d, %v", how, path, len(got.body), size, got.status, got.err)
		}
	}
}

// later runs a GET in the background.
func (s *server) later(path string) <-chan answer {
	result := make(chan answer, 1)
	go func() { result <- s.get(path) }()
	return result
}

// A connection sends bytes that Go's client would not.
type connection struct {
	net.Conn
	reader *bufio.Reader
}

func (s *server) dial(text string) connection {
	conn := get(net.Dial("tcp", s.address()))
	s.Cleanup(func() { _ = conn.Close() })
	must(conn.SetDeadline(time.Now().Add(patience)))
	c := connection{conn, bufio.NewReader(conn)}
	c.send(text)
	return c
}

func (c connection) send(text string) { _, _ = io.WriteString(c, text) }

func (c connection) answer() answer { return answerOf(http.ReadResponse(c.reader, nil)) }

// head returns a request's head with these header lines.
func head(method, target string, lines ...string) string {
	return strings.Join(append([]string{method + " " + target + " HTTP/1.1", "Host: localhost"}, lines...), "\r\n") + "\r\n\r\n"
}
