package outgoing

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func serve(t *testing.T, handle http.HandlerFunc) (authority string) {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func begin(h *wasi.Host, method, authority, target string) (*exchange.Upstream, error) {
	fields := wasi.NewFields(h)
	defer fields.Drop()
	line := wasi.RequestLine{
		Method: wasi.Method{Case: method}, Scheme: wit.Some(wasi.Scheme{Case: "HTTP"}), Authority: wit.Some(authority), Target: wit.Some(target),
	}
	return send(h, wasi.Outgoing{RequestLine: &line, Fields: fields})
}

// fetch returns the body of the response, or the code of the error.
func fetch(h *wasi.Host, method, authority, target string) string {
	upstream, err := begin(h, method, authority, target)
	if err != nil {
		return wasi.Classify(err).Code.Case
	}
	wasitest.Await(h, upstream)
	response, err := upstream.Response()
	if err != nil {
		return wasi.Classify(err).Code.Case
	}
	defer response.Body.Close()
	body, _ := wasitest.ReadAll(response.Body)
	return body
}

func TestARequestGoesOnlyWhereARuleAllows(t *testing.T) {
	t.Parallel()
	var arrived atomic.Int32
	echo := func(w http.ResponseWriter, r *http.Request) {
		arrived.Add(1)
		fmt.Fprint(w, r.Method, " ", r.RequestURI)
	}
	allowed, other := serve(t, echo), serve(t, echo)
	for _, c := range []struct{ rule, method, authority, want, logged string }{
		{"http://" + allowed, "get", allowed, "GET /a%2Fb?c", ""},
		{"http://" + allowed, "get", other, "HTTP-request-denied", "outgoing request denied"},
		{"https://" + allowed, "get", allowed, "HTTP-request-denied", "outgoing request denied"},
		{"http://*:*", "get", allowed, "destination-IP-prohibited", "outgoing request failed"},
		{"http://" + allowed, "connect", allowed, "HTTP-protocol-error", "cannot send CONNECT"},
	} {
		h, log := wasitest.Begin(t, wasitest.Grant(t, Service, "allow-host="+c.rule))
		got := fetch(h, c.method, c.authority, "/a%2Fb?c")
		if got != c.want || !strings.Contains(log.String(), c.logged) || (c.logged == "") != (log.String() == "") {
			t.Errorf("%+v: got %q, and the log has %q", c, got, log)
		}
	}
	if arrived.Load() != 1 {
		t.Errorf("%d requests arrived", arrived.Load())
	}
}

func TestAFailureIsLoggedWithoutTheQuery(t *testing.T) {
	t.Parallel()
	authority := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			fmt.Fprint(conn, r.RequestURI, "\r\n\r\n")
			_ = conn.Close()
		}
	})
	h, log := wasitest.Begin(t, wasitest.Grant(t, Service, "allow-host=http://"+authority))
	if got := fetch(h, "get", authority, "/quoted?key=secret"); log.Count("/quoted") != 1 || log.Count("secret") != 0 {
		t.Errorf("got %q, and the log has %q", got, log)
	}
}

func TestNoTwoModulesShareAConnection(t *testing.T) {
	t.Parallel()
	authority := serve(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RemoteAddr) })
	values := wasitest.Settings(Service.Settings, "allow-host=http://"+authority)
	backend := wasitest.Must(start(values, wasitest.Process()))
	defer backend.Close()
	from := func() string {
		h, _ := wasitest.Begin(t, &wasi.Grants{OfServices: []any{backend.Grant(values)}})
		return fetch(h, "get", authority, "/")
	}
	if first, second := from(), from(); first == second {
		t.Errorf("both got %q", first)
	}
}

func TestAResponseThatIsLeftUnreadEndsWithTheGuestsRequest(t *testing.T) {
	t.Parallel()
	ended := make(chan struct{})
	authority := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
		close(ended)
	})
	h, _ := wasitest.Begin(t, wasitest.Grant(t, Service, "allow-host=http://"+authority))
	wasitest.Await(h, wasitest.Must(begin(h, "get", authority, "/")))
	_ = h.End(nil)
	select {
	case <-ended:
	case <-time.After(30 * time.Second):
		t.Error("the server is still sending")
	}
}

// A chainer answers with what it was asked.
type chainer struct{}

func (chainer) Chain(from *exchange.Request, module string, _ *http.Request, target string) (*http.Response, error) {
	body := fmt.Sprintf("from %s to %q at %s", from.ID, module, target)
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, ContentLength: -1, Body: io.NopCloser(strings.NewReader(body))}, nil
}

func TestChainingNeedsAChainerAndARule(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		chainer               wasi.Chainer
		rule, authority, want string
	}{
		{chainer{}, "http://api.runner.internal", "api.runner.internal", `from r1 to "api" at /x`},
		{chainer{}, "http://api.runner.internal", "other.runner.internal", "HTTP-request-denied"},
		{chainer{}, "http://api.runner.internal", "", "HTTP-request-denied"},
		{chainer{}, "http://self.alt", "", `from r1 to "" at /x`},
		{nil, "http://self.alt", "", "HTTP-request-URI-invalid"},
	} {
		grants := wasitest.Grant(t, Service, "allow-host="+c.rule)
		grants.Chainer = c.chainer
		h, _ := wasitest.Begin(t, grants)
		if got := fetch(h, "get", c.authority, "/x"); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
