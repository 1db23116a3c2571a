package server

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/compress"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/network/route"
)

var plainID = lazy.Regexp(`^[A-Za-z0-9._:=-]+$`)

// A request is the HTTP trigger: one request, from its route to its log line. The handler's goroutine talks to the client
// while another runs the guest, so the response can end before the guest does.
type request struct {
	exchange.Exchange
	moduleRun
	job    invoke.Job
	server *Server
	w      http.ResponseWriter
	r      *http.Request
	// page is nil unless the response is to get the script of --live-reload. It is w then.
	page *page
	// chainedTo is the module that a request from another module has named in its host.
	chainedTo string
	// path is the one that the client has sent, and match is where it leads.
	path  string
	match route.Match

	// outcome is the status for the access log, if it is not the one that was sent. isCutOff says that the response was aborted.
	outcome  int
	isCutOff bool
	// isInTheWay says that the response is a stream, and has found no slot but its own.
	isInTheWay atomic.Bool
	// guestEnded is nil unless someone waits for that.
	guestEnded chan struct{}
}

// ServeHTTP implements [http.Handler]. If a guest fails after its response has begun, it panics with [http.ErrAbortHandler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !s.live.Load().compresses {
		s.serve(w, r)
		return
	}
	compressing, r := compress.NewWriter(w, r)
	defer compressing.Release()
	s.serve(compressing, r)
	compressing.Finish()
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if s.pages == nil || !isNavigation(r) {
		newRequest(s, w, r).handle()
		return
	}
	page, r := s.pages.newPage(w, r)
	q := newRequest(s, page, r)
	q.page = page
	q.handle()
	page.finish()
}

func newRequest(s *Server, w http.ResponseWriter, r *http.Request) *request {
	q := &request{server: s, w: w, r: r}
	q.Open(w, r)
	q.ID = r.Header.Get(exchange.IDHeader)
	if q.ID == "" || len(q.ID) > 128 || !plainID().MatchString(q.ID) {
		q.ID = strconv.FormatUint(rand.Uint64()|1<<63, 16)
	}
	if s.logsEachAccess {
		w.Header().Set(exchange.IDHeader, q.ID)
	}
	return q
}

// handle answers the request.
func (q *request) handle() {
	if q.server.logsEachAccess {
		defer q.logAccess(time.Now())
	}
	q.run.Trigger, q.run.ID, q.run.Depth = q, q.ID, q.Depth
	defer q.run.End()
	defer q.Close()
	switch {
	case q.chainedTo == "" && q.r.URL.Path == app.ReservedPrefix+"/healthz":
		q.Reply(http.StatusOK, "ok")
	case q.chainedTo == "" && q.r.URL.Path == app.ReservedPrefix+"/readyz":
		q.Reply(q.server.readiness())
	case q.chainedTo == "" && q.server.pages != nil && (q.r.URL.Path == scriptPath || q.r.URL.Path == changesPath):
		q.serveLiveReload()
	default:
		q.dispatch(q.server.current())
	}
}

// dispatch finds the request's route, and has that answer.
func (q *request) dispatch(live *deployment) {
	if q.path = escapeInvalid(rawPath(q.r.URL)); q.chainedTo != "" {
		q.match = live.routes.MatchHost(q.chainedTo, q.path)
	} else {
		q.match = live.routes.Match(q.path)
	}
	if q.server.tracer.IsOn() {
		q.startSpan()
		defer q.endSpan()
	}
	switch {
	case q.match.Folders != nil && q.serveFile(live):
	case live.hasChaining && q.Depth == 0 && isLocalHost(q.r.Host):
		// A module may take such a host as proof that its caller is another module.
		q.Reply(http.StatusMisdirectedRequest, "that host can be reached only from within the app")
	case q.match.Route != nil && q.match.Response != nil:
		q.serveFixed(live)
	case q.match.Route != nil && live.modules[q.match.Module] != nil:
		q.serveModule(live, live.modules[q.match.Module])
	default:
		q.Reply(http.StatusNotFound, "no module answers here")
	}
}

func (q *request) serveModule(live *deployment, m *module) {
	if q.page != nil {
		q.page.belongsTo(m.wanted().Name)
	}
	if q.server.isWatching && q.server.options.ShowErrors && isFromDeveloper(q.r) {
		q.Stderr = &exchange.Transcript{}
	}
	if !q.awaitBuild(m) {
		return
	}
	q.choose(m)
	// The body may be read while the request waits in the queue, so its limit cannot wait for the guest to start.
	q.Streams, q.MaxBody = q, q.spec.maxBody
	if result := q.invoke(q, live); result.Err != nil {
		q.fail(result)
	}
}

func isLocalHost(authority string) bool {
	host, _, _ := strings.Cut(authority, ":")
	_, isLocal := outbound.LocalTarget(host)
	return isLocal
}

// Claims implements [invoke.Trigger]. A body that is declared to be too large is refused before it takes a slot.
func (q *request) Claims() ([]admission.Claim, error) {
	claims, err := q.moduleRun.Claims()
	if err == nil && q.MaxBody > 0 && q.r.ContentLength > q.MaxBody {
		return nil, exchange.ErrBodyTooLarge
	}
	return claims, err
}

// RunGuest implements [invoke.Trigger]. It returns when the response has ended.
func (q *request) RunGuest() (status int, err error) {
	q.describe()
	q.hasStarted = true
	q.run.Go(&q.job, q)
	err = q.Relay()
	return q.Status, err
}

// describe sets what the guest is told.
func (q *request) describe() {
	r := q.r
	if !q.version.keepsPrefix {
		q.Prefix = q.match.Prefix
	}
	if q.Target = cmp.Or(q.path[len(q.Prefix):], "/"); r.URL.RawQuery != "" || r.URL.ForceQuery {
		q.Target += "?" + escapeInvalid(r.URL.RawQuery)
	}
	q.Method, q.Authority, q.Protocol, q.ContentLength = r.Method, r.Host, r.Proto, r.ContentLength
	if q.Header = r.Header.Clone(); q.Header == nil {
		q.Header = http.Header{}
	}
	if q.Span.IsOn() {
		q.Span.NameIn(q.Header)
		q.Header.Set(exchange.IDHeader, q.ID)
	}
	q.server.proxies.identify(r, &q.Request)
	if q.match.Describer != nil {
		q.match.Describer.Describe(q.match, &q.Request)
	}
}

// Serve implements [invoke.Background].
func (q *request) Serve(aboutToBlock func()) error {
	return q.version.guest.Serve(&q.Exchange, aboutToBlock)
}

// Done implements [invoke.Background].
func (q *request) Done() {
	if q.version.release(); q.guestEnded != nil {
		close(q.guestEnded)
	}
}

// fail answers a request whose response has not begun, and breaks off one that has.
func (q *request) fail(result invoke.Result) {
	if q.outcome = result.Status; q.Status != 0 {
		q.isCutOff = invoke.StatusOf(result.Err) != invoke.StatusCallerLeft
		q.Abort()
	}
	status := result.Status
	if status == invoke.StatusCallerLeft { // Its context has ended, but it may still be listening.
		status = http.StatusServiceUnavailable
	}
	if status == http.StatusServiceUnavailable {
		q.w.Header().Set("Retry-After", "1")
	}
	text := http.StatusText(status)
	if q.server.options.ShowErrors {
		details := invoke.Clip(result.Err.Error()) + "\n" + result.Backtrace
		if q.spec != nil {
			details = q.spec.word(q.server).Text(details)
		}
		text = strings.TrimSpace(text + "\n\n" + strings.TrimLeft(q.Stderr.String()+"\n\n", "\n") + details)
	}
	q.Reply(status, text)
}

// logAccess leaves out the query, which often holds secrets.
func (q *request) logAccess(start time.Time) {
	attributes := []any{
		"request", q.ID, "module", q.run.Module, "method", q.r.Method, "path", q.r.URL.EscapedPath(), "status", cmp.Or(q.outcome, q.Status),
		"bytes", q.Sent, "duration", time.Since(start), "remote", q.r.RemoteAddr, "client", q.server.proxies.clientOf(q.r).ip, "protocol", q.r.Proto,
	}
	if traceID := q.Span.TraceID(); traceID != "" {
		attributes = append(attributes, "trace", traceID)
	}
	if q.isCutOff {
		attributes = append(attributes, "cut-off", true, "sent-status", q.Status)
	}
	q.server.log.Info("request", attributes...)
}

// A chainer takes the requests that an app's modules send to each other. It implements [wasi.Chainer].
type chainer struct{ server *Server }

func (c chainer) Chain(from *exchange.Request, module string, outgoing *http.Request, target string) (*http.Response, error) {
	if from.Depth == guest.MaxDepth {
		return nil, fmt.Errorf("a request has come through %d components already: %w", guest.MaxDepth, wasi.ErrorCode("loop-detected"))
	}
	return exchange.ServeLocally(func(w http.ResponseWriter, r *http.Request) {
		if module == "" && from.Depth == 0 {
			r.Host = from.Authority
		}
		q := newRequest(c.server, w, r)
		q.ID, q.Depth, q.chainedTo = from.ID, from.Depth+1, module
		q.handle()
	}, outgoing, target)
}

// rawPath returns the path as the client spelled it, less what a handler before ours stripped.
func rawPath(u *url.URL) string {
	if decoded, err := url.PathUnescape(u.RawPath); err == nil && u.RawPath != "" && decoded == u.Path {
		return u.RawPath
	}
	return u.EscapedPath()
}

// escapeInvalid percent-encodes the bytes that are not UTF-8, which a guest's strings cannot hold.
func escapeInvalid(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	var escaped strings.Builder
	for text != "" {
		char, size := utf8.DecodeRuneInString(text)
		if char == utf8.RuneError && size == 1 {
			fmt.Fprintf(&escaped, "%%%02X", text[0])
		} else {
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}
