package server

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// A page is the [http.ResponseWriter] of a browser's navigation under --live-reload. It adds the script to HTML. Plain text,
// such as an error, cannot have a script, so it becomes HTML that shows the same text. A nil one does nothing.
type page struct {
	http.ResponseWriter
	pages *openPages
	// module is empty for a static page. seen is the time of the last change that the page has.
	module string
	seen   int64

	hasBegun, getsScript, isText bool
}

func isNavigation(r *http.Request) bool {
	destination := r.Header.Get("Sec-Fetch-Dest")
	return r.Method == http.MethodGet && strings.Contains(r.Header.Get("Accept"), "text/html") &&
		(destination == "" || destination == "document" || destination == "iframe")
}

// newPage returns a request that is answered with the whole page, as it is. The script could not be added to anything else.
func (p *openPages) newPage(w http.ResponseWriter, r *http.Request) (*page, *http.Request) {
	r = r.Clone(r.Context())
	for _, name := range []string{"Accept-Encoding", "If-Modified-Since", "If-None-Match", "Range"} {
		r.Header.Del(name)
	}
	opened := &page{ResponseWriter: w, pages: p}
	opened.belongsTo("")
	return opened, r
}

// belongsTo says that a module is about to make the page, with the code that it has now.
func (p *page) belongsTo(module string) {
	if p != nil {
		p.module = module
		p.seen, _ = p.pages.lastChange("")
	}
}

// Unwrap lets an [http.ResponseController] reach the connection.
func (p *page) Unwrap() http.ResponseWriter { return p.ResponseWriter }

func (p *page) WriteHeader(status int) {
	if p.hasBegun {
		return
	}
	p.hasBegun = true
	header := p.Header()
	mediaType, parameters, _ := strings.Cut(strings.ToLower(header.Get("Content-Type")), ";")
	mediaType = strings.TrimSpace(mediaType)
	isShown := status != http.StatusNoContent && status/100 != 3 && header.Get("Content-Encoding") == "" && header.Get("Content-Disposition") == ""
	p.isText, p.getsScript = isShown && mediaType == "text/plain", isShown && (mediaType == "text/plain" || mediaType == "text/html")
	if p.getsScript {
		header.Del("Content-Length")
		header.Del("Etag")
		header.Set("Cache-Control", "no-store")
	}
	if p.isText {
		header.Set("Content-Type", strings.TrimSuffix("text/html;"+parameters, ";"))
	}
	if p.ResponseWriter.WriteHeader(status); p.isText {
		// A parser drops a line break that comes straight after this tag, so that must not be the text's own.
		_, _ = io.WriteString(p.ResponseWriter, "<!doctype html><meta name=color-scheme content='light dark'><pre style='white-space:pre-wrap'>\n")
	}
}

func (p *page) Write(data []byte) (int, error) {
	if p.WriteHeader(http.StatusOK); !p.isText {
		return p.ResponseWriter.Write(data)
	}
	if _, err := io.WriteString(p.ResponseWriter, html.EscapeString(string(data))); err != nil {
		return 0, err
	}
	return len(data), nil
}

// finish ends a response that is complete. A browser runs a script that comes after the end of the document, too.
func (p *page) finish() {
	if p.isText {
		_, _ = io.WriteString(p.ResponseWriter, "</pre>")
	}
	if p.getsScript {
		query := url.Values{"module": {p.module}, "seen": {strconv.FormatInt(p.seen, 10)}}
		_, _ = fmt.Fprintf(p.ResponseWriter, `<script src="%s?%s"></script>`, scriptPath, html.EscapeString(query.Encode()))
	}
}
