package runner

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/wasi"
)

const (
	prefixHeader = "X-Forwarded-Prefix"
	idHeader     = "X-Request-Id"
)

var (
	errTimeout    = errors.New("the guest ran out of time")
	errClientLeft = errors.New("the client left")
	idPattern     = regexp.MustCompile(`^[A-Za-z0-9._:=-]+$`)
)

// A call is one request. Its guest runs on another goroutine than its handler,
// so that a response can end while the guest works on.
type call struct {
	client
	server *Server
	id     string
	start  time.Time
	module string
	timer  *time.Timer
	turn   turn
	// parties counts the handler and the guest. The timeout lasts until both are done.
	parties atomic.Int32

	status  int
	sent    int
	trapped bool
}

func newCall(s *Server, w http.ResponseWriter, r *http.Request) *call {
	c := &call{server: s, start: time.Now(), id: r.Header.Get(idHeader)}
	if c.id == "" || len(c.id) > 128 || !idPattern.MatchString(c.id) {
		c.id = strconv.FormatUint(rand.Uint64()|1<<63, 16)
	}
	if s.config.AccessLog {
		w.Header().Set(idHeader, c.id)
	}
	c.parties.Store(1)
	c.open(w, r)
	return c
}

func (c *call) serve() {
	m, prefix, rest := c.server.routes.Load().match(rawPath(c.r.URL))
	if m == nil {
		c.reply(http.StatusNotFound, "no module answers here")
		return
	}
	v, err := m.acquire(c.r.Context())
	if err != nil {
		c.module = m.status().Name
		c.fail(unavailable{err})
		return
	}
	c.module, c.maxBody = v.name, v.settings.limits.MaxBody
	if err := c.admit(v); err != nil {
		v.release()
		c.fail(err)
		return
	}
	if limit := v.settings.limits.Timeout; limit > 0 {
		c.timer = time.AfterFunc(limit, func() { c.stop(fmt.Errorf("%w after %v", errTimeout, limit)) })
	}
	exchange := wasi.NewExchange(c.guestRequest(prefix, rest))
	c.parties.Add(1)
	c.server.workers.start(&c.turn, func() { c.runGuest(v, exchange) })
	c.relay(exchange)
}

func (c *call) admit(v *version) error {
	if c.maxBody > 0 && c.r.ContentLength > c.maxBody {
		return wasi.ErrBodyTooLarge
	}
	if err := v.gate.enter(c); err != nil {
		return err
	}
	err := c.server.gate.enter(c)
	// Checked from inside the gate, so that a shutdown sees either the call or its refusal.
	if err == nil && c.server.draining.Load() {
		c.server.gate.leave(c)
		err = errClosed
	}
	if err != nil {
		v.gate.leave(c)
	}
	return err
}

func (c *call) guestRequest(prefix, rest string) wasi.Request {
	r := c.r
	if r.URL.RawQuery != "" || r.URL.ForceQuery {
		rest += "?" + r.URL.RawQuery
	}
	request := wasi.Request{
		RequestID: c.id, Method: r.Method, Target: escapeInvalid(rest), Prefix: escapeInvalid(prefix),
		Authority: r.Host, Protocol: r.Proto, RemoteAddr: r.RemoteAddr, TLS: r.TLS != nil,
		Header: r.Header.Clone(), ContentLength: r.ContentLength, Trailers: func() http.Header { return r.Trailer },
		WillWait: c.turn.end,
	}
	// A guest builds links from the prefix, so a client must not be able to choose it.
	if delete(request.Header, prefixHeader); prefix != "" {
		request.Header.Set(prefixHeader, request.Prefix)
	}
	if c.hasBody() {
		request.Body = &c.client
	}
	return request
}

func (c *call) runGuest(v *version, exchange *wasi.Exchange) {
	if err := v.guest.Serve(c.ctx, exchange); err != nil && c.ctx.Err() == nil || errors.Is(err, errTimeout) {
		v.log.Warn("the guest failed after its response", failureAttributes(c.id, err)...)
	}
	v.gate.leave(c)
	c.server.gate.leave(c)
	c.leave()
	if c.server.workers.hasSpareCore() {
		v.guest.Prepare()
	}
	v.release()
}

func (c *call) leave() {
	if c.parties.Add(-1) == 0 {
		if c.timer != nil {
			c.timer.Stop()
		}
		c.cancel(nil)
	}
}

// finish ends the handler's part.
func (c *call) finish() {
	c.close()
	c.leave()
	s, elapsed := c.server, time.Since(c.start)
	if s.config.OnRequest != nil && c.module != "" {
		s.config.OnRequest(RequestInfo{Module: c.module, Status: c.status, Duration: elapsed, Trapped: c.trapped})
	}
	if s.config.AccessLog {
		// The query is left out: it often holds secrets.
		s.log.Info("request", "request", c.id, "module", c.module, "method", c.r.Method, "path", c.r.URL.EscapedPath(),
			"status", c.status, "bytes", c.sent, "duration", elapsed, "remote", c.r.RemoteAddr, "protocol", c.r.Proto)
	}
}
