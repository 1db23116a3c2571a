package runner

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/admission"
	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/lazy"
)

const idHeader = "X-Request-Id"

var (
	errTimeout = errors.New("the guest ran out of time")
	idPattern  = lazy.Regexp(`^[A-Za-z0-9._:=-]+$`)
)

// A call is one request, from its route to its log line.
type call struct {
	exchange.Exchange
	server *Server
	w      http.ResponseWriter
	r      *http.Request
	start  time.Time
	timer  *time.Timer
	ticket admission.Ticket
	turn   turn
	// parties counts the handler and the guest. The timeout lasts until both are done.
	parties atomic.Int32

	// outcome is the status for logs and metrics, if it is not the one that was sent.
	outcome                  int
	trapped, refused, cutOff bool
}

func newCall(s *Server, w http.ResponseWriter, r *http.Request) *call {
	c := &call{server: s, w: w, r: r, start: time.Now()}
	c.Open(w, r)
	c.ID = r.Header.Get(idHeader)
	if c.ID == "" || len(c.ID) > 128 || !idPattern().MatchString(c.ID) {
		c.ID = strconv.FormatUint(rand.Uint64()|1<<63, 16)
	}
	if s.config.AccessLog {
		w.Header().Set(idHeader, c.ID)
	}
	c.parties.Store(1)
	return c
}

func (c *call) serve() error {
	routes, path := c.server.routes.Load(), rawPath(c.r.URL)
	m, prefix, rest := routes.match(path)
	if m == nil {
		c.Reply(http.StatusNotFound, "no module answers here")
		return nil
	}
	wanted := m.wanted()
	c.ticket = admission.Ticket{Client: c, Module: wanted.Name, Shared: len(routes.modules) > 1}
	if limit := wanted.settings.limits.Timeout; limit > 0 {
		c.timer = time.AfterFunc(limit, func() { c.Stop(fmt.Errorf("%w after %v", errTimeout, limit)) })
	}
	c.MaxBody = wanted.settings.limits.MaxBody
	v, err := c.admit(m)
	if err != nil {
		return err
	}
	if v.settings.keepPrefix {
		prefix, rest = "", path
	}
	c.describe(prefix, rest)
	c.parties.Add(1)
	c.server.workers.start(&c.turn, func() { c.runGuest(v) })
	return c.Relay()
}

// describe sets what the guest is told.
func (c *call) describe(prefix, rest string) {
	r := c.r
	if r.URL.RawQuery != "" || r.URL.ForceQuery {
		rest += "?" + r.URL.RawQuery
	}
	c.Method, c.Target, c.Prefix = r.Method, escapeInvalid(rest), escapeInvalid(prefix)
	c.Authority, c.Protocol, c.ContentLength = r.Host, r.Proto, r.ContentLength
	c.Header = r.Header.Clone()
	if c.Header == nil {
		c.Header = http.Header{}
	}
	c.server.proxies.identify(r, &c.Request)
}

func (c *call) runGuest(v *version) {
	err := v.guest.Serve(&c.Exchange, c.turn.release)
	if err != nil && c.Context().Err() == nil || errors.Is(err, errTimeout) {
		v.log.Warn("the guest failed after its response", failureAttributes(c.ID, err)...)
		c.countTrap(err)
	}
	admission.Process.Leave(&c.ticket)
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
		c.Stop(nil)
	}
}

// finish ends the handler's part.
func (c *call) finish() {
	c.Close()
	c.leave()
	s, module, elapsed := c.server, c.ticket.Module, time.Since(c.start)
	if c.outcome == 0 {
		c.outcome = c.Status
	}
	if s.config.OnRequest != nil && module != "" {
		s.config.OnRequest(RequestInfo{Module: module, Status: c.outcome, Duration: elapsed, Trapped: c.trapped, Refused: c.refused})
	}
	if s.config.AccessLog {
		// The query is left out: it often holds secrets.
		attributes := []any{
			"request", c.ID, "module", module, "method", c.r.Method, "path", c.r.URL.EscapedPath(), "status", c.outcome,
			"bytes", c.Sent, "duration", elapsed, "remote", c.r.RemoteAddr, "client", s.proxies.clientOf(c.r).ip, "protocol", c.r.Proto,
		}
		if c.cutOff {
			attributes = append(attributes, "cut-off", true, "sent-status", c.Status)
		}
		s.log.Info("request", attributes...)
	}
}
