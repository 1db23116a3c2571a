package static

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strings"
)

// moreTypes are those that Go lacks, for an image without /etc/mime.types.
var moreTypes = map[string]string{
	".woff": "font/woff", ".woff2": "font/woff2", ".ttf": "font/ttf", ".otf": "font/otf",
	".map": "application/json", ".webmanifest": "application/manifest+json", ".md": "text/markdown; charset=utf-8",
}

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
	extension := strings.ToLower(path.Ext(f.Name()))
	header["Content-Type"] = []string{cmp.Or(moreTypes[extension], mime.TypeByExtension(extension), "application/octet-stream")}
	header["X-Content-Type-Options"] = []string{"nosniff"}
	header["Etag"] = []string{f.tag()}
	header["Cache-Control"] = []string{"no-cache"} // Otherwise a browser would guess, and keep a page after a deploy.
	http.ServeContent(w, r, "", f.info.ModTime(), io.NewSectionReader(f, 0, f.info.Size()))
}
