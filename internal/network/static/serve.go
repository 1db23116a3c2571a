package static

import (
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Serve answers a GET or a HEAD, with ranges and conditions, and closes the file.
func (f *File) Serve(w http.ResponseWriter, r *http.Request) {
	defer f.Close()
	header := w.Header()
	if f.needsSlash {
		// It is relative, so that it holds behind a proxy or a handler that strips a prefix.
		header.Set("Location", (&url.URL{Path: "./" + path.Base(r.URL.Path) + "/", RawQuery: r.URL.RawQuery}).String())
		w.WriteHeader(http.StatusMovedPermanently)
		return
	}
	header["Content-Type"] = []string{typeOf(f.name)}
	header["X-Content-Type-Options"] = []string{"nosniff"}
	header["Cache-Control"] = []string{"no-cache"} // Otherwise a browser would guess, and keep a page after a deploy.
	if f.IsImmutable {
		header["Cache-Control"] = []string{keptForGood}
	}
	if f.coding != "" {
		w = encodedWriter{w, f.coding}
	}
	modified, isTimeReal := f.info.ModTime(), false
	var stat unix.Stat_t
	if unix.Fstat(int(f.Fd()), &stat) == nil {
		if tag, err := f.tag(&stat); err == nil {
			header["Etag"] = []string{tag}
		}
		isTimeReal = time.Unix(stat.Ctim.Unix()).Sub(modified).Abs() < settleTime
	}
	// A time that was set afterwards, as in a reproducible image, may be the same for other content. Clients are told
	// that time, but a condition on it never counts as met.
	if !isTimeReal {
		if modified.Unix() > 0 {
			header["Last-Modified"] = []string{modified.UTC().Format(http.TimeFormat)}
		}
		modified = time.Time{}
	}
	// The parts of several ranges come in a body of their own, which would not be in the file's coding.
	if f.coding != "" && strings.Contains(r.Header.Get("Range"), ",") {
		r = r.Clone(r.Context())
		r.Header.Del("Range")
	}
	http.ServeContent(w, withKnownRange(r), "", modified, io.NewSectionReader(f, 0, f.info.Size()))
}

// An encodedWriter names the content coding at the last moment. net/http would leave out the length of a file that has one.
type encodedWriter struct {
	http.ResponseWriter
	coding string
}

func (w encodedWriter) WriteHeader(status int) {
	if status == http.StatusOK || status == http.StatusPartialContent {
		w.Header().Set("Content-Encoding", w.coding)
	}
	w.ResponseWriter.WriteHeader(status)
}

// withKnownRange follows RFC 9110, by which a range's unit has no case and an unknown one is ignored. net/http would
// answer 416 to both.
func withKnownRange(r *http.Request) *http.Request {
	unit, ranges, _ := strings.Cut(r.Header.Get("Range"), "=")
	if unit == "" || unit == "bytes" {
		return r
	}
	r = r.Clone(r.Context())
	if strings.EqualFold(unit, "bytes") {
		r.Header.Set("Range", "bytes="+ranges)
	} else {
		r.Header.Del("Range")
	}
	return r
}
