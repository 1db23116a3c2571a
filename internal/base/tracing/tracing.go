// Package tracing makes the spans of a run, through OpenTelemetry's API. Package otlp has the SDK that sends them.
//
// The zero [Span] stands for a process that does not trace. All of its methods do nothing, so callers need no checks.
//
// A span leaves the machine, so it holds only what the operator or runner has chosen: names of modules, routes and stores,
// hosts, and status codes. It never holds a path, a query, a key, a statement, a parameter or the text of an error.
package tracing

import (
	"context"
	"net/http"
	"strconv"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

const parentHeader = "Traceparent"

// A Tracer starts the first span of each run. The zero value starts none.
type Tracer struct{ tracer trace.Tracer }

// NewTracer returns a tracer whose spans go to provider, which may be nil.
func NewTracer(provider trace.TracerProvider) Tracer {
	if provider == nil {
		return Tracer{}
	}
	return Tracer{provider.Tracer("github.com/runner/runner")}
}

// IsOn reports whether the tracer starts spans.
func (t Tracer) IsOn() bool { return t.tracer != nil }

// A Span is one step of a run. It is safe for concurrent use.
type Span struct {
	tracer trace.Tracer
	span   trace.Span
}

// An Attribute describes a span.
type Attribute = attribute.KeyValue

// Text returns an attribute.
func Text(key, value string) Attribute { return attribute.String(key, value) }

// Number returns an attribute.
func Number(key string, value int) Attribute { return attribute.Int(key, value) }

// These are the kinds of span, made once because each option is an allocation.
var (
	asServer   = []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindServer)}
	asClient   = []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindClient)}
	asInternal []trace.SpanStartOption
)

func (t Tracer) start(parent context.Context, name string, kind []trace.SpanStartOption) Span {
	if t.tracer == nil {
		return Span{}
	}
	_, span := t.tracer.Start(parent, name, kind...) //nolint:spancheck // Whoever gets the Span ends it.
	return Span{t.tracer, span}
}

// StartRequest starts the span of a request. Its parent is the span in the request's context, where an embedder's middleware
// has put one, or else the one in the header traceparent.
func (t Tracer) StartRequest(r *http.Request, name string) Span {
	parent := r.Context()
	if t.tracer != nil && !trace.SpanContextFromContext(parent).IsValid() {
		parent = withParentIn(parent, r.Header)
	}
	return t.start(parent, name, asServer)
}

// StartRoot starts a trace for a run that nobody has asked for, such as a scheduled one.
func (t Tracer) StartRoot(name string) Span { return t.start(context.Background(), name, asInternal) }

func withParentIn(ctx context.Context, header http.Header) context.Context {
	if header[parentHeader] == nil {
		return ctx
	}
	return propagation.TraceContext{}.Extract(ctx, propagation.HeaderCarrier(header))
}

// IsOn reports whether the process traces. The span may still be one that the sampler has left out.
func (s Span) IsOn() bool { return s.span != nil }

func (s Span) child(name string, kind []trace.SpanStartOption) Span {
	if s.span == nil {
		return Span{}
	}
	return Tracer{s.tracer}.start(trace.ContextWithSpan(context.Background(), s.span), name, kind)
}

// StartStep starts a child for work in this process.
func (s Span) StartStep(name string) Span { return s.child(name, asInternal) }

// StartCall starts a child for a call to a store or a database.
func (s Span) StartCall(name string) Span { return s.child(name, asClient) }

// StartOutgoing starts a child for an outgoing request, and names it in that request's header. A guest that makes spans of its
// own has put one of those in the header, and that is then the parent.
func (s Span) StartOutgoing(name string, header http.Header) Span {
	if s.span == nil {
		return Span{}
	}
	parent := withParentIn(trace.ContextWithSpan(context.Background(), s.span), header)
	child := Tracer{s.tracer}.start(parent, name, asClient)
	child.NameIn(header)
	return child
}

// NameIn makes the span the parent of whatever gets a request with this header.
func (s Span) NameIn(header http.Header) {
	if s.span != nil {
		delete(header, "Tracestate") // It may belong to a parent that was not valid.
		propagation.TraceContext{}.Inject(trace.ContextWithSpan(context.Background(), s.span), propagation.HeaderCarrier(header))
	}
}

// TraceID returns the id of the span's trace, or nothing.
func (s Span) TraceID() string {
	if s.span == nil || !s.span.SpanContext().IsValid() {
		return ""
	}
	return s.span.SpanContext().TraceID().String()
}

// IsRecorded reports whether the span will be sent, and so whether describing it is worth the time.
func (s Span) IsRecorded() bool { return s.span != nil && s.span.IsRecording() }

// Describe adds attributes. On a request's path, call it only if the span [Span.IsRecorded].
func (s Span) Describe(attributes ...Attribute) {
	if s.span != nil {
		s.span.SetAttributes(attributes...)
	}
}

// End ends the span. failure is empty, or names a kind of failure in a word or a code.
func (s Span) End(failure string) {
	if s.span == nil {
		return
	}
	if failure != "" {
		s.span.SetAttributes(Text("error.type", failure))
		s.span.SetStatus(codes.Error, "")
	}
	s.span.End()
}

// FailureOf returns what to pass to [Span.End] for an error whose kind is not known.
func FailureOf(err error) string {
	if err == nil {
		return ""
	}
	return "_OTHER"
}

// FailureFrom returns what to pass to [Span.End] for an HTTP status, which is a failure from least up.
func FailureFrom(status, least int) string {
	if status < least {
		return ""
	}
	return strconv.Itoa(status)
}

// Method returns an HTTP method as spans name it. Any text can be sent as one, so only the standard ones are kept.
func Method(method string) string {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete,
		http.MethodConnect, http.MethodOptions, http.MethodTrace:
		return method
	}
	return "_OTHER"
}
