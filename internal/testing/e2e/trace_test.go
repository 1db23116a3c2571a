package e2e

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

const (
	sentTrace, sentSpan = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
	sentParent          = "Traceparent: 00-" + sentTrace + "-" + sentSpan + "-01"
)

// A collector keeps the spans that it is sent.
type collector struct {
	raw   buffer
	mu    sync.Mutex
	spans []*tracepb.Span
}

// collectTraces has the project's processes send their spans to a new collector.
func (p *project) collectTraces() *collector {
	c := &collector{}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		var batch tracepb.TracesData
		if err != nil { // The process has been killed.
			return
		}
		if err := proto.Unmarshal(body, &batch); err != nil || r.URL.Path != "/v1/traces" || r.Header.Get("Content-Type") != "application/x-protobuf" {
			p.Errorf("the collector got %s %v (%v)", r.URL, r.Header, err)
		}
		get(c.raw.Write(body))
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, resource := range batch.ResourceSpans {
			for _, scope := range resource.ScopeSpans {
				c.spans = append(c.spans, scope.Spans...)
			}
		}
	}))
	p.Cleanup(server.Close)
	p.env = append(p.env, "OTEL_EXPORTER_OTLP_ENDPOINT="+server.URL, "OTEL_BSP_SCHEDULE_DELAY=10")
	return c
}

// tree draws the spans below one, such as "a(b c(d))". A span that has failed has its kind of failure after an exclamation mark.
func (c *collector) tree(parent string) string {
	c.mu.Lock()
	spans := slices.Clone(c.spans)
	c.mu.Unlock()
	slices.SortFunc(spans, func(a, b *tracepb.Span) int { return int(a.StartTimeUnixNano) - int(b.StartTimeUnixNano) })
	var drawn []string
	for _, span := range spans {
		if hex.EncodeToString(span.ParentSpanId) != parent {
			continue
		}
		text := span.Name
		for _, attribute := range span.Attributes {
			if attribute.Key == "error.type" && span.Status.Code == tracepb.Status_STATUS_CODE_ERROR {
				text += "!" + attribute.Value.GetStringValue()
			}
		}
		if below := c.tree(hex.EncodeToString(span.SpanId)); below != "" {
			text += "(" + below + ")"
		}
		drawn = append(drawn, text)
	}
	return strings.Join(drawn, ", ")
}

// traces sends a request in a trace of its own, and waits until the collector has this tree of spans for it.
func (s *server) traces(c *collector, method, path, body, want string) {
	s.Helper()
	parent := hex.EncodeToString(randomID())
	lines := []string{"Traceparent: 00-" + parent + parent + "-" + parent + "-01", fmt.Sprint("Content-Length: ", len(body))}
	s.dial(head(method, path, lines...) + body).answer()
	defer func() {
		if s.Failed() {
			s.Logf("the spans are %s", c.tree(parent))
		}
	}()
	s.until("the spans are "+want, func() bool { return c.tree(parent) == want })
}

func randomID() []byte {
	id := make([]byte, 8)
	get(rand.Read(id))
	return id
}

func TestOneTraceCoversAChainAndItsCalls(t *testing.T) {
	t.Parallel()
	p, up := withSharedCache(t), newUpstream(t, false)
	c := p.collectTraces()
	p.env = append(p.env, "OTEL_SERVICE_NAME=the-shop")
	p.copy("modules/front.wasm", probe)
	p.copy("modules/back.wasm", storeGuest)
	s := p.serve("--chaining", "--private=back", "--allow-host=back.runner.internal,"+up.host, "--sqlite=default", "--keyvalue=default", "--lazy", "--access-log")
	const back = "/front/fetch?post=1&host=back.runner.internal&then="
	s.traces(c, "POST", back+"/sql3/run", "SELECT 's3cret', ?\ts3cret\ns3cret",
		"POST /front/(compile, POST(POST back(compile, SELECT default, SQL default!_OTHER)))")
	s.traces(c, "POST", back+"/spin3/set?key=s3cret", "s3cret", "POST /front/(POST(POST back(set default)))")
	s.traces(c, "s3cret", "/s3cret", "", "_OTHER")
	s.traces(c, "GET", "/front/trap", "", "GET /front/!500")
	s.traces(c, "GET", "/front/fetch?path=/s3cret&host="+up.host+"&tls=1", "", "GET /front/(GET!TLS-protocol-error)")

	child := regexp.MustCompile(`(?i)traceparent:\s*\[?00-` + sentTrace + `-([0-9a-f]{16})-01`)
	for _, path := range []string{"/front/s3cret?s3cret", "/front/fetch?path=/&host=" + up.host} {
		got := s.getWith(path, sentParent, "X-Request-Id: the-id", "Authorization: s3cret")
		if found := child.FindStringSubmatch(got.body); found == nil || found[1] == sentSpan || !strings.Contains(got.body, "the-id") {
			t.Errorf("%s was told\n%s", path, got.body)
		}
	}
	s.says("trace=" + sentTrace)
	s.signal(syscall.SIGTERM)
	s.wait(0)
	equal(t, "the spans that the shutdown has sent", c.tree(sentSpan), "GET /front/, GET /front/(GET)")
	contains(t, c.raw.String(), "the-shop", "the-id", "http.response.status_code", "db.system.name", "127.0.0.1")
	equal(t, "a span has a secret", strings.Contains(c.raw.String(), "s3cret"), false)
	equal(t, "a probe has a span", strings.Contains(c.tree(""), "GET"), false)
}

func TestSpansForTheQueueAndForSchedulesAndNoneForASecretHost(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	c := p.collectTraces()
	p.copy("probe.wasm", probe)
	p.write("cron.wat", cronGuest)
	p.write("spin.toml", "spin_manifest_version = 2\n[application]\nname = 'a'\n[variables]\nat = { default = 'localhost', secret = true }\n"+
		"[[trigger.http]]\nroute = '/...'\ncomponent = { source = 'probe.wasm', allowed_outbound_hosts = ['http://{{ at }}:*'] }\n"+
		"[[trigger.cron]]\ncron_expression = '0/2 * * * * *'\ncomponent = { source = 'cron.wat' }")
	p.write("runner.toml", "[modules.http-trigger1-component]\nmax-concurrent = 1")
	s := p.serve("spin.toml", "--queue-timeout=100ms")
	s.traces(c, "GET", "/fetch?path=/&host=localhost:"+freePort(), "", "GET /...(GET!connection-refused)")
	s.until("a tick has a span", func() bool { return strings.Contains(c.tree(""), "schedule cron-trigger1-component") })
	s.until("a request holds the slot", func() bool {
		s.dial(head("GET", "/sleep?ms=3600000&log=1"))
		return strings.Contains(s.log(), "falling asleep")
	})
	s.traces(c, "GET", "/", "", "GET /...!503(queue!_OTHER)")
	equal(t, "a span has the secret host", strings.Contains(c.raw.String(), "localhost"), false)
}

func TestACollectorThatNeverAnswersHoldsUpNothing(t *testing.T) {
	t.Parallel()
	p, deaf := withSharedCache(t), get(net.Listen("tcp", "127.0.0.1:0"))
	defer deaf.Close()
	// If a request waited for the collector, it would do so for longer than any test does.
	p.env = append(p.env, "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+deaf.Addr().String(), "OTEL_EXPORTER_OTLP_TIMEOUT=3600000", "OTEL_BSP_EXPORT_TIMEOUT=3600000",
		"OTEL_BSP_MAX_QUEUE_SIZE=4", "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=2")
	s := p.serve(hello)
	concurrently(4, 200, func(int) { s.wants("/", 200, "Hello") })
	s.signal(syscall.SIGTERM)
	s.wait(0)
}
