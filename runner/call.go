package runner

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/admission"
	"github.com/runner/runner/internal/bug"
	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/outbound"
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
	// component is the one that a chained request has named, and module the one that answers.
	component, module string
	timer             *time.Timer
	ticket            admission.Ticket
	job               job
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

// handle answers the request.
func (c *call) handle() {
	defer c.finish()
	switch {
	case c.component == "" && c.r.URL.Path == reservedRoute+"/healthz":
		c.Reply(http.StatusOK, "ok")
	case c.component == "" && c.r.URL.Path == reservedRoute+"/readyz":
		c.Reply(c.server.readiness())
	default:
		if err := c.route(); err != nil {
			c.fail(err)
		}
	}
}

func (c *call) route() error {
	routes, path := c.server.routes.Load(), escapeInvalid(rawPath(c.r.URL))
	d := routes.match(path, c.component)
	if routes.statics != nil && c.component == "" {
		if answered, err := c.serveFile(routes, path, d); answered {
			return err
		}
	}
	switch {
	case routes.app != nil && c.Depth == 0 && isLocalHost(c.r.Host):
		// A component may take such a host as proof that its caller is another component.
		c.Reply(http.StatusMisdirectedRequest, "that host can be reached only from within the app")
	case d.module != nil:
		return c.serve(d, path, len(routes.modules) > 1 || routes.app != nil && c.Depth > 0)
	case d.inApp.Route != nil && d.inApp.Response != nil:
		c.serveFixed(d.inApp.Response)
	default:
		c.Reply(http.StatusNotFound, "no module answers here")
	}
	return nil
}

func isLocalHost(authority string) bool {
	host, _, _ := strings.Cut(authority, ":")
	_, isLocal := outbound.LocalTarget(host)
	return isLocal
}

// serve has a module answer. isShared says that others need some of each supply too.
func (c *call) serve(d destination, path string, isShared bool) error {
	m, wanted := d.module, d.module.wanted()
	c.module, c.ticket = wanted.Name, admission.Ticket{Client: c, Module: wanted.Name, Shared: isShared}
	if c.Depth > 0 { // Its callers must not be able to use up its share.
		c.ticket.Module += strings.Repeat("/", c.Depth)
	}
	if limit := wanted.settings.limits.Timeout; limit > 0 {
		c.timer = bug.AfterFunc(limit, func() { c.Stop(fmt.Errorf("%w after %v", errTimeout, limit)) }, c.Stop)
	}
	c.MaxBody = wanted.settings.limits.MaxBody
	v, err := c.admit(m)
	if err != nil {
		return err
	}
	prefix := d.prefix
	if v.settings.keepPrefix {
		prefix = ""
	}
	c.describe(prefix, cmp.Or(path[len(prefix):], "/"))
	if d.inApp.Route != nil {
		d.inApp.Describe(&c.Request)
	}
	c.parties.Add(1)
	c.server.workers.start(&c.job, func() { c.runGuest(v) })
	return c.Relay()
}

// describe sets what the guest is told.
func (c *call) describe(prefix, rest string) {
	r := c.r
	if r.URL.RawQuery != "" || r.URL.ForceQuery {
		rest += "?" + escapeInvalid(r.URL.RawQuery)
	}
	c.Method, c.Target, c.Prefix = r.Method, rest, prefix
	c.Authority, c.Protocol, c.ContentLength = r.Host, r.Proto, r.ContentLength
	c.Header = r.Header.Clone()
	if c.Header == nil {
		c.Header = http.Header{}
	}
	c.server.proxies.identify(r, &c.Request)
}

// runGuest gives back what the request holds even after a panic, which fails only this request.
func (c *call) runGuest(v *version) {
	defer v.release()
	bug.Run(func() {
		err := v.guest.Serve(&c.Exchange, c.job.release)
		if err != nil && c.Context().Err() == nil || errors.Is(err, errTimeout) {
			v.log.Warn("the guest failed after its response", failureAttributes(c.ID, err)...)
			c.countTrap(err)
		}
		c.endGuest()
	}, func(cause error) {
		c.Stop(cause)
		c.endGuest()
	})
	if c.server.workers.queueIsEmpty() {
		v.guest.Prepare()
	}
}

func (c *call) endGuest() {
	admission.Process.Leave(&c.ticket)
	c.leave()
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
	s, module, elapsed := c.server, c.module, time.Since(c.start)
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
