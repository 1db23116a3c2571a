package outbound

import (
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
)

func TestIdleConnectionsAreBounded(t *testing.T) {
	const atOnce, kept = 100, 64
	var opened atomic.Int32
	var arrived sync.WaitGroup
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		arrived.Done()
		arrived.Wait()
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			opened.Add(1)
		}
	}
	server.Start()
	defer server.Close()
	client := NewClient(nil)
	defer client.Close()
	client.transports[route{Anywhere, "http"}].IdleConnTimeout = 0 // Only their number counts here.
	to := destinationOf(t, server.URL)
	for range 2 {
		arrived.Add(atOnce)
		var requests sync.WaitGroup
		for range atOnce {
			requests.Go(func() {
				request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
				if response, err := client.Send(request, to, "/", Anywhere); err != nil || response.Body.Close() != nil {
					t.Error(err)
				}
			})
		}
		requests.Wait()
	}
	if got := opened.Load(); got != 2*atOnce-kept {
		t.Errorf("%d connections were opened", got)
	}
}
