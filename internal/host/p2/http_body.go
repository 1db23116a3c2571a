package p2

import (
	"io"
	"net/http"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

func bodyFunctions() map[string]any {
	return map[string]any{
		"[method]incoming-body.stream":      wit.Try1((*incomingBody).stream),
		"[static]incoming-body.finish":      func(b wit.Own[*incomingBody]) *futureTrailers { return &futureTrailers{content: b.Resource.content} },
		"[method]future-trailers.subscribe": func(f *futureTrailers) *Pollable { return On(&f.Family, f) },
		"[method]future-trailers.get":       (*futureTrailers).get,
		"[method]outgoing-body.write":       wit.Try1((*outgoingBody).write),
		"[static]outgoing-body.finish":      wit.Fallible[wasi.HTTPErrorCode](wit.Func3(finishBody)),
	}
}

// content is a received body, held first by an incoming-body and then by its future-trailers.
type content struct {
	source   exchange.Source
	trailers func() http.Header // valid once source has ended
	release  func()             // may be nil
}

func (c *content) Drop() {
	c.source.Close()
	if c.release != nil {
		c.release()
	}
}

type incomingBody struct {
	Family
	content
	streamed bool
}

func (*incomingBody) ResourceType() uint32 { return wasi.TypeIncomingBody }

func (b *incomingBody) stream() (*InputStream, error) {
	if b.streamed {
		return nil, wasi.ErrRefused
	}
	b.streamed = true
	return &InputStream{Family: b.child(), source: b.source}, nil
}

type futureTrailers struct {
	Family
	content
	end   error
	taken bool
}

func (*futureTrailers) ResourceType() uint32 { return wasi.TypeFutureTrailers }

// Ready discards whatever of the body the guest did not read.
func (f *futureTrailers) Ready() bool {
	for f.end == nil && f.source.Ready() {
		_, f.end = f.source.Take(exchange.ChunkSize)
	}
	return f.end != nil
}

// outcome is what a future gives: nothing yet, its result, or an error on later calls.
type outcome[T any] = wit.Option[wit.Result[wit.Result[T, wasi.HTTPErrorCode], wit.Unit]]

func settle[T any](taken *bool, result func() (T, error)) (o outcome[T]) {
	o.Some, o.Value.Failed = true, *taken
	if !*taken {
		*taken = true
		inner := &o.Value.Value
		var err error
		if inner.Value, err = result(); err != nil {
			inner.Failed, inner.Err = true, wasi.Classify(err).Code
		}
	}
	return o
}

func (f *futureTrailers) get(h *Host) outcome[wit.Option[*wasi.Fields]] {
	if !f.Ready() {
		return outcome[wit.Option[*wasi.Fields]]{}
	}
	return settle(&f.taken, func() (wit.Option[*wasi.Fields], error) {
		if f.end != io.EOF {
			return wit.Option[*wasi.Fields]{}, f.end
		}
		return h.Trailers(f.trailers()), nil
	})
}

// message is what outgoing requests and responses have in common.
type message struct {
	fields *wasi.Fields
	pipe   *exchange.Pipe // set once the guest has asked for the body
}

func (m *message) headers() *wasi.Fields { return m.fields.View() }

// drop frees a message that was never sent.
func (m *message) Drop() {
	m.fields.Drop()
	if m.pipe != nil {
		m.pipe.Abandon()
	}
}

func (m *message) body(h *Host, ofRequest bool) (*outgoingBody, error) {
	declared, valid := m.fields.ContentLength()
	if m.pipe != nil || !valid {
		return nil, wasi.ErrRefused
	}
	m.pipe = h.NewPipe(declared, ofRequest)
	return &outgoingBody{pipe: m.pipe}, nil
}

type outgoingBody struct {
	Family
	pipe     *exchange.Pipe
	streamed bool
}

func (*outgoingBody) ResourceType() uint32 { return wasi.TypeOutgoingBody }

func (b *outgoingBody) Drop() { b.pipe.Fail(exchange.ErrUnfinishedBody) }

func (b *outgoingBody) write() (*OutputStream, error) {
	if b.streamed {
		return nil, wasi.ErrRefused
	}
	b.streamed = true
	return &OutputStream{Family: b.child(), sink: b.pipe}, nil
}

func finishBody(h *Host, body wit.Own[*outgoingBody], trailers wit.Option[wit.Own[*wasi.Fields]]) error {
	if broken := h.TakeBrokenStream(); broken != nil {
		body.Resource.pipe.Fail(broken) // The first end counts, so the Finish below changes nothing.
	}
	if !trailers.Some {
		return wasi.AsErrorCode(body.Resource.pipe.Finish(nil))
	}
	defer trailers.Value.Resource.Drop()
	return wasi.AsErrorCode(body.Resource.pipe.Finish(trailers.Value.Resource.Header()))
}
