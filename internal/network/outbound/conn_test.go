package outbound

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// A deafConn keeps net/http from noticing a close by itself, as it does a moment later.
type deafConn struct {
	*net.TCPConn
	closed chan struct{}
}

func (c deafConn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	if err != nil {
		<-c.closed
	}
	return n, err
}

func (c deafConn) Close() error {
	close(c.closed)
	return c.TCPConn.Close()
}

func TestAPostOnAConnectionThatWasJustClosedGoesOutOnAnother(t *testing.T) {
	var arrived atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1) }))
	defer server.Close()
	client, dialled := NewClient(nil), make(chan deafConn, 2)
	defer client.Close()
	transport := client.transports[route{Anywhere, "http"}]
	transport.IdleConnTimeout = 0
	transport.DialContext = forRequest(watched(func(_ context.Context, network, address string) (net.Conn, error) {
		conn, err := net.Dial(network, address)
		if err != nil {
			return nil, err
		}
		deaf := deafConn{conn.(*net.TCPConn), make(chan struct{})}
		dialled <- deaf
		return deaf, nil
	}))
	post := func() {
		t.Helper()
		request := &http.Request{Method: http.MethodPost, URL: &url.URL{Scheme: "http", Host: server.Listener.Addr().String()}, Header: http.Header{}}
		// Like a guest's, this body is not one that net/http knows to be in memory.
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(io.MultiReader(strings.NewReader("body"))), nil }
		request.Body, _ = request.GetBody()
		response, err := client.Send(request.WithContext(t.Context()), destinationOf(t, server.URL), "/", Anywhere)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
	}
	post()
	server.CloseClientConnections()
	for first := <-dialled; !hasNews(first); {
		time.Sleep(time.Millisecond)
	}
	post()
	if got := arrived.Load(); got != 2 {
		t.Errorf("%d requests arrived, want 2", got)
	}
}
