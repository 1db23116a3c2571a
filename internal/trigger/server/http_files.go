package server

import (
	"io"
	"maps"
	"net/http"

	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/compress"
	"github.com/runner/runner/internal/network/static"
)

// serveFile answers from the static folders that the request has matched, and reports whether it has. What they lack is
// left to the request's route.
func (q *request) serveFile(live *deployment) (isAnswered bool) {
	isRead := q.r.Method == http.MethodGet || q.r.Method == http.MethodHead
	if !isRead && q.match.Route != nil {
		return false
	}
	for _, folder := range q.match.Folders {
		file, err := folder.Find(q.w.Header(), q.r, q.match.InFolder)
		if err != nil {
			live.unservable.Warn("a static file cannot be served", "request", q.ID, "cause", invoke.Clip(err.Error()))
		}
		switch {
		case static.IsShortage(err):
			q.fail(invoke.Result{Status: http.StatusServiceUnavailable, Err: err})
		case file == nil:
			continue
		case isRead:
			if file.IsImmutable = file.Matches(live.immutable); live.compresses {
				compress.AddVary(q.w.Header())
				file = folder.PreferCompressed(file, q.r)
			}
			file.Serve(q.Direct(live.filePatience), q.r)
		default:
			_ = file.Close()
			q.w.Header().Set("Allow", "GET, HEAD")
			q.Reply(http.StatusMethodNotAllowed, "a file can only be read")
		}
		return true
	}
	return false
}

// serveFixed answers with the response that the request's route has.
func (q *request) serveFixed(live *deployment) {
	response, w := q.match.Response, q.Direct(live.filePatience)
	w.Header()["Content-Type"] = nil // Otherwise net/http guesses one.
	maps.Copy(w.Header(), response.Header)
	w.WriteHeader(response.Status)
	_, _ = io.WriteString(w, response.Body)
}
