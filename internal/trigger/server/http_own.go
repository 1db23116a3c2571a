package server

import (
	"context"
	"net/http"
)

// newOwnRequest returns a request that the server sends to a guest by itself, and whose response nobody reads. The guest is
// told what it would be of a request from this machine.
func (s *Server) newOwnRequest(ctx context.Context, method, target string) (*request, error) {
	r, err := http.NewRequestWithContext(ctx, method, "http://localhost"+target, nil)
	if err != nil {
		return nil, err
	}
	r.RemoteAddr = "127.0.0.1:0"
	q := newRequest(s, discardedResponse{}, r)
	q.path = rawPath(r.URL)
	return q, nil
}

// A discardedResponse is an [http.ResponseWriter]. The map is its header.
type discardedResponse http.Header

func (d discardedResponse) Header() http.Header       { return http.Header(d) }
func (discardedResponse) WriteHeader(int)             {}
func (discardedResponse) Write(p []byte) (int, error) { return len(p), nil }
