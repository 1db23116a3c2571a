//go:build wasip1

package main

import (
	"encoding/binary"
	"errors"
	"io"
	"net/http"
)

var methods = []string{"GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"}

// handle passes one request to mux.
//
//lint:ignore U1000 The host calls it.
//go:wasmexport wasi:http/incoming-handler@0.2.0#handle
func handle(request, outparam uint32) {
	requestConsume(request, &result)
	body := result.payload()
	bodyStream(body, &result)
	stream := result.payload()

	w := &responseWriter{outparam: outparam, header: http.Header{}}
	if r, err := readHead(request, reader(stream)); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	} else {
		mux.ServeHTTP(w, r)
	}
	w.WriteHeader(http.StatusOK)
	dropOutputStream(w.stream)
	finishBody(w.body, 0, 0, &result)
	dropInputStream(stream)
	dropBody(body)
	dropRequest(request)
}

func readHead(request uint32, body io.Reader) (*http.Request, error) {
	var method string
	if requestMethod(request, &result); result.tag() < len(methods) {
		method = methods[result.tag()]
	} else {
		method = string(result.list(1))
	}
	requestAuthority(request, &result)
	authority := result.optionalText()
	requestTarget(request, &result)
	r, err := http.NewRequest(method, "http://"+authority+result.optionalText(), body)
	if err != nil {
		return nil, err
	}

	fields := requestHeaders(request)
	defer dropFields(fields)
	fieldsEntries(fields, &result)
	// Each entry is the address and length of a name, and those of a value.
	for entries := result.list(0); len(entries) > 0; entries = entries[16:] {
		r.Header.Add(string(take(binary.LittleEndian.Uint32(entries))), string(take(binary.LittleEndian.Uint32(entries[8:]))))
	}
	return r, nil
}

var errStream = errors.New("the stream has failed")

// A reader is the handle of an input stream.
type reader uint32

func (r reader) Read(p []byte) (int, error) {
	const closed = 1
	switch blockingRead(uint32(r), uint64(len(p)), &result); {
	case result.tag() == 0:
		return copy(p, result.list(1)), nil
	case byte(result.payload()) == closed:
		return 0, io.EOF
	}
	return 0, errStream
}

type responseWriter struct {
	header                 http.Header
	outparam, body, stream uint32
	hasBegun               bool
}

func (w *responseWriter) Header() http.Header { return w.header }

func (w *responseWriter) WriteHeader(status int) {
	if w.hasBegun {
		return
	}
	w.hasBegun = true
	fields := newFields()
	for name, values := range w.header {
		for _, value := range values {
			fieldsAppend(fields, name, value, &result) // One that the host forbids is left out.
		}
	}
	response := newResponse(fields)
	setStatus(response, uint32(status))
	responseBody(response, &result)
	w.body = result.payload()
	bodyWrite(w.body, &result)
	w.stream = result.payload()
	setOutparam(w.outparam, 0, response, 0, 0, 0, 0, 0, 0)
}

func (w *responseWriter) Write(p []byte) (written int, _ error) {
	const mostAtOnce = 4096 // WASI allows no more in a blocking write.
	for w.WriteHeader(http.StatusOK); written < len(p); {
		piece := p[written:min(written+mostAtOnce, len(p))]
		if blockingWrite(w.stream, string(piece), &result); result.tag() != 0 {
			return written, errStream
		}
		written += len(piece)
	}
	return written, nil
}
