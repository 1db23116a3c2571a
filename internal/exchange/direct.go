package exchange

import (
	"net/http"
	"time"
)

// Direct returns a writer for a response that no guest makes. It keeps Status and Sent. Each
// write fails if the client leaves it waiting for longer than patience, unless that is negative.
func (c *connection) Direct(patience time.Duration) http.ResponseWriter {
	c.settleBody()
	return directWriter{c, patience}
}

type directWriter struct {
	c        *connection
	patience time.Duration
}

func (w directWriter) Header() http.Header { return w.c.w.Header() }

func (w directWriter) WriteHeader(status int) {
	w.c.Status = status
	w.c.w.WriteHeader(status)
}

func (w directWriter) Write(p []byte) (int, error) {
	if w.patience > 0 {
		_ = w.c.control.SetWriteDeadline(time.Now().Add(w.patience))
	}
	n, err := w.c.w.Write(p)
	w.c.Sent += n
	return n, err
}
