package wasi

import (
	"errors"
	"io"
	"net/http"

	"github.com/runner/runner/internal/wit"
)

func bodyFunctions() map[string]any {
	return map[string]any{
		"[method]incoming-body.stream":      (*incomingBody).stream,
		"[static]incoming-body.finish":      func(b wit.Own[*incomingBody]) *futureTrailers { return &futureTrailers{content: b.Resource.content} },
		"[method]future-trailers.subscribe": func(f *futureTrailers) *pollable { return &pollable{family: f.child(), event: f} },
		"[method]future-trailers.get":       (*futureTrailers).get,
		"[method]outgoing-body.write":       (*outgoingBody).write,
		"[static]outgoing-body.finish":      wit.Fallible[httpErrorCode](finishBody),
	}
}

var errUnfinishedBody = errors.New("the guest did not finish the body")

// content is a received body, held first by an incoming-body and then by its future-trailers.
type content struct {
	source   *source
	trailers func() http.Header // valid once source has ended
	release  func()
}

func (c *content) drop() {
	c.source.close()
	c.release()
}

// bodyReader gives a body's failures their error-code.
type bodyReader struct{ io.Reader }

func (r bodyReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && err != io.EOF {
		err = classify(err)
	}
	return n, err
}

type incomingBody struct {
	family
	content
	streamed bool
}

func (*incomingBody) ResourceType() uint32 { return typeIncomingBody }

func (b *incomingBody) stream() (*inputStream, error) {
	if b.streamed {
		return nil, refusal{}
	}
	b.streamed = true
	return &inputStream{family: b.child(), source: b.source}, nil
}

type futureTrailers struct {
	family
	content
	taken bool
}

func (*futureTrailers) ResourceType() uint32 { return typeFutureTrailers }

// ready discards whatever of the body the guest did not read.
func (f *futureTrailers) ready(h *Host) bool {
	for f.source.ready(h) {
		if _, err := f.source.take(h, chunkSize); err != nil {
			return true
		}
	}
	return false
}

// outcome is what a future gives: nothing yet, its result, or an error on later calls.
type outcome[T any] = wit.Option[wit.Result[wit.Result[T, httpErrorCode], wit.Unit]]

func settle[T any](taken *bool, result func() (T, error)) (o outcome[T]) {
	o.Some, o.Value.Failed = true, *taken
	if !*taken {
		*taken = true
		inner := &o.Value.Value
		var err error
		if inner.Value, err = result(); err != nil {
			inner.Failed, inner.Err = true, classify(err).variant
		}
	}
	return o
}

func (f *futureTrailers) get(h *Host) outcome[wit.Option[*fields]] {
	if !f.ready(h) {
		return outcome[wit.Option[*fields]]{}
	}
	return settle(&f.taken, func() (wit.Option[*fields], error) {
		if f.source.err != io.EOF {
			return wit.Option[*fields]{}, f.source.err
		}
		trailers := fieldsOf(f.trailers())
		trailers.charge(&h.budget)
		return wit.Option[*fields]{Value: trailers, Some: len(trailers.entries) > 0}, nil
	})
}

// message is what outgoing requests and responses have in common.
type message struct {
	fields *fields
	pipe   *Pipe // set once the guest has asked for the body
}

func (m *message) headers() *fields { return m.fields.view() }

// drop is for a message that was never sent.
func (m *message) drop() {
	m.fields.drop()
	if m.pipe != nil {
		m.pipe.abandon()
	}
}

func (m *message) body(h *Host, sizeError string) (*outgoingBody, error) {
	declared, valid := m.fields.contentLength()
	if m.pipe != nil || !valid {
		return nil, refusal{}
	}
	m.pipe = newPipe(h, declared, sizeError)
	return &outgoingBody{host: h, pipe: m.pipe}, nil
}

type outgoingBody struct {
	family
	host     *Host
	pipe     *Pipe
	streamed bool
}

func (*outgoingBody) ResourceType() uint32 { return typeOutgoingBody }

func (b *outgoingBody) drop() { b.pipe.endWith(b.host, errUnfinishedBody, nil) }

func (b *outgoingBody) write() (*outputStream, error) {
	if b.streamed {
		return nil, refusal{}
	}
	b.streamed = true
	return &outputStream{family: b.child(), sink: b.pipe}, nil
}

func finishBody(h *Host, body wit.Own[*outgoingBody], trailers wit.Option[wit.Own[*fields]]) error {
	if !trailers.Some {
		return body.Resource.pipe.finish(h, nil)
	}
	// Their cost stays on the budget: the pipe holds them for as long as it likes.
	return body.Resource.pipe.finish(h, trailers.Value.Resource.header())
}
