package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
)

// getWith sends a GET with these header lines, and decodes what it can of the answer.
func (s *server) getWith(path string, lines ...string) answer {
	request := get(http.NewRequest(http.MethodGet, s.url+path, nil))
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	response, err := s.client.Do(request)
	if err == nil && response.StatusCode == http.StatusOK {
		defer response.Body.Close()
		response.Body = io.NopCloser(decoded(response))
	}
	return answerOf(response, err)
}

func decoded(response *http.Response) io.Reader {
	switch response.Header.Get("Content-Encoding") {
	case "gzip":
		return get(gzip.NewReader(response.Body))
	case "zstd":
		return get(zstd.NewReader(response.Body, zstd.WithDecoderConcurrency(1)))
	}
	return response.Body
}

func TestGuestsResponsesAreCompressedAsTheyCome(t *testing.T) {
	overBothProtocols(t, []string{"--compress", "--timeout=0"}, func(t *testing.T, s *server) {
		for _, coding := range []string{"gzip", "zstd", ""} {
			accepts := "Accept-Encoding: " + coding
			got := s.getWith("/p2/zeroes?n=3000000", accepts)
			equal(t, coding+": the body", got.body == string(make([]byte, 3_000_000)), true)
			equal(t, "its coding", got.header.Get("Content-Encoding"), coding)
			equal(t, "Vary", got.header.Get("Vary"), "Accept-Encoding")
			equal(t, "a body that is broken off", s.getWith("/p2/unfinished?how=trap&ms=20", accepts).err != nil, true)

			for path, first := range map[string]string{"/p2" + idleEvents: "data: 0\n\n", "/cgi/?partial&3600": "partial"} {
				request := get(http.NewRequest(http.MethodGet, s.url+path, nil))
				request.Header.Set("Accept-Encoding", coding)
				response, start := get(s.client.Do(request)), make([]byte, len(first))
				get(io.ReadFull(decoded(response), start))
				equal(t, coding+": the start of a stream", string(start), first)
				must(response.Body.Close())
			}
		}
	})
}

func TestStaticFilesAreCompressedAndKept(t *testing.T) {
	t.Parallel()
	p, text := newProject(t), strings.Repeat("0123456789", 1000)
	var gzipped bytes.Buffer
	encoder := gzip.NewWriter(&gzipped)
	get(io.WriteString(encoder, "from the copy"))
	must(encoder.Close())
	for _, name := range []string{"index.html", "assets/app.js", "edited.css", "photo.png"} {
		p.write("public/"+name, text)
	}
	p.write("public/assets/app.js.br", "brotli")
	p.write("public/assets/app.js.gz", gzipped.Bytes())
	for _, name := range []string{"assets/app.js", "assets/app.js.br", "assets/app.js.gz"} {
		must(os.Chtimes(p.path("public/"+name), time.Time{}, time.Unix(1e9, 0)))
	}
	must(os.Chtimes(p.write("public/edited.css.gz", gzipped.Bytes()), time.Time{}, time.Unix(1e9, 0)))
	p.write("runner.toml", "static = ['public::/::index.html']\ncompress = true\nimmutable = ['assets/', 'index.html']")
	s := p.serve()
	const gzips = "Accept-Encoding: gzip"
	describe := func(got answer) string {
		return strings.Join([]string{got.header.Get("Content-Encoding"), got.header.Get("Content-Length"), got.body[:min(len(got.body), 13)]}, " ")
	}

	plain, compressed := s.getWith("/"), s.getWith("/", gzips)
	tag := compressed.header.Get("Etag")
	equal(t, "the page", compressed.body, text)
	equal(t, "its tag", tag, strings.TrimSuffix(plain.header.Get("Etag"), `"`)+`~gzip"`)
	equal(t, "Vary without compression", plain.header.Get("Vary"), "Accept-Encoding")
	unchanged := s.getWith("/", gzips, "If-None-Match: "+tag)
	equal(t, "a condition on that tag", unchanged.status == 304 && unchanged.header.Get("Etag") == tag, true)
	equal(t, "the same from a client without gzip", s.getWith("/", "If-None-Match: "+tag).status, 200)
	equal(t, "a range", describe(s.getWith("/", gzips, "Range: bytes=1-1000")), " 1000 1234567890123")
	equal(t, "a range of the compressed page", s.getWith("/", gzips, "Range: bytes=1-", "If-Range: "+tag).status, 200)
	equal(t, "an image", describe(s.getWith("/photo.png", gzips)), " 10000 0123456789012")

	brotli := s.getWith("/assets/app.js", "Accept-Encoding: gzip, br, zstd")
	equal(t, "the best copy", describe(brotli), "br 6 brotli")
	equal(t, "its type", brotli.header.Get("Content-Type"), "text/javascript; charset=utf-8")
	equal(t, "a range of it", describe(s.getWith("/assets/app.js", "Accept-Encoding: br", "Range: bytes=2-")), "br 4 otli")
	equal(t, "several", describe(s.getWith("/assets/app.js", "Accept-Encoding: br", "Range: bytes=0-0,2-2")), "br 6 brotli")
	equal(t, "the other copy", s.getWith("/assets/app.js", gzips).body, "from the copy")
	equal(t, "it has a tag of its own", s.getWith("/assets/app.js", gzips, "If-None-Match: "+brotli.header.Get("Etag")).status, 200)
	equal(t, "a file that is newer than its copy", s.getWith("/edited.css", gzips).body, text)

	equal(t, "a file that is kept", brotli.header.Get("Cache-Control"), "public, max-age=31536000, immutable")
	equal(t, "another", s.get("/edited.css").header.Get("Cache-Control"), "no-cache")
	equal(t, "the fallback", s.wants("/assets/missing", 200, "0123").header.Get("Cache-Control"), "no-cache")

	p.write("runner.toml", "static = ['public::/']")
	s.hangUp()
	equal(t, "without the setting", describe(s.getWith("/assets/app.js", gzips)), " 10000 0123456789012")
	p.run(2, "check", "--immutable", "assets/[").says("--immutable", "is not a pattern")
}
