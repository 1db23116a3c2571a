package compress

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

var text = strings.Repeat("compress me ", 100)

func request(method string, lines ...string) *http.Request {
	r := httptest.NewRequest(method, "http://localhost/", nil)
	setLines(r.Header, lines)
	return r
}

func setLines(header http.Header, lines []string) {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		header.Set(name, value)
	}
}

func TestAccepted(t *testing.T) {
	for header, want := range map[string]string{
		"": "", "gzip": "gzip", "GZip , zstd": "zstd gzip", "gzip, zstd;q=0.5": "gzip zstd", "zstd;q=0, *": "gzip", "*;q=0": "", "br": "",
		"gzip;q=0.5, identity": "", "gzip; q=NaN, zstd;q=x": "",
	} {
		if got := strings.Join(Accepted(request("GET", "Accept-Encoding: "+header), codings...), " "); got != want {
			t.Errorf("%q: got %q, want %q", header, got, want)
		}
	}
}

func respond(r *http.Request, status int, body string, lines ...string) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	w, _ := NewWriter(recorder, r)
	defer w.Release()
	setLines(w.Header(), append([]string{"Content-Type: text/plain", `Etag: "a"`, "Content-Length: " + strconv.Itoa(len(body))}, lines...))
	if w.WriteHeader(status); r.Method != http.MethodHead {
		_, _ = io.WriteString(w, body)
	}
	w.Finish()
	return recorder
}

func decoder(coding string, from io.Reader) io.Reader {
	if coding == "zstd" {
		decoded, _ := zstd.NewReader(from, zstd.WithDecoderConcurrency(1))
		return decoded
	}
	decoded, _ := gzip.NewReader(from)
	return decoded
}

func TestAWholeBodyGetsItsOwnLengthAndTag(t *testing.T) {
	for _, coding := range codings {
		got := respond(request("GET", "Accept-Encoding: "+coding), 200, text, "Vary: Cookie", "Accept-Ranges: bytes")
		header := got.Result().Header
		if header.Get("Content-Length") != strconv.Itoa(got.Body.Len()) || header.Get("Etag") != `"a~`+coding+`"` || header["Accept-Ranges"] != nil ||
			!slices.Equal(header["Vary"], []string{"Cookie", "Accept-Encoding"}) {
			t.Errorf("%s: the header is %v", coding, header)
		}
		if body, err := io.ReadAll(decoder(header.Get("Content-Encoding"), got.Body)); string(body) != text || err != nil {
			t.Errorf("%s: got %q (%v)", coding, body, err)
		}
	}
	head := respond(request("HEAD", "Accept-Encoding: gzip"), 200, text)
	if header := head.Result().Header; header.Get("Content-Encoding") != "gzip" || header["Content-Length"] != nil || head.Body.Len() > 0 {
		t.Errorf("HEAD got %v and %d bytes", header, head.Body.Len())
	}
}

func TestWhatIsLeftAsItIs(t *testing.T) {
	gzipped := request("GET", "Accept-Encoding: gzip")
	for why, got := range map[string]*httptest.ResponseRecorder{
		"not accepted": respond(request("GET"), 200, text), "small": respond(gzipped, 200, text[:minSize-1]), "a part": respond(gzipped, 206, text),
		"an image": respond(gzipped, 200, text, "Content-Type: image/png"), "events": respond(gzipped, 200, text, "Content-Type: text/event-stream"),
		"forbidden": respond(gzipped, 200, text, "Cache-Control: private, No-Transform"), "a digest": respond(gzipped, 200, text, "Content-Digest: x"),
		"encoded": respond(gzipped, 200, text, "Content-Encoding: br"),
	} {
		if !strings.HasPrefix(text, got.Body.String()) || got.Header().Get("Etag") != `"a"` {
			t.Errorf("%s: got %v", why, got.Header())
		}
	}
	if got := respond(gzipped, 200, text[:minSize]); got.Header().Get("Content-Encoding") != "gzip" {
		t.Error("the smallest body that is worth it was left as it is")
	}
}

func TestConditionsReachTheHandlerWithPlainTags(t *testing.T) {
	_, r := NewWriter(httptest.NewRecorder(), request("GET", "Accept-Encoding: gzip",
		`If-None-Match: W/"a~gzip", "b~zstd"`, `If-Match: "c~zstd", "d"`, `If-Range: "e~gzip"`))
	if got := r.Header.Get("If-None-Match") + "|" + r.Header.Get("If-Match") + "|" + r.Header.Get("If-Range"); got != `W/"a", "b~zstd"|"c", "d"|"e~gzip"` {
		t.Errorf("got %s", got)
	}
	for _, tag := range []string{`"a"`, `"a~gzip"`} {
		header := respond(request("GET", "Accept-Encoding: gzip", "If-None-Match: "+tag), 304, "").Header()
		if header.Get("Etag") != tag || header.Get("Vary") != "Accept-Encoding" {
			t.Errorf("a 304 for %s has %v", tag, header)
		}
	}
}

func TestAFlushHoldsNothingBackAndEncodersAreBounded(t *testing.T) {
	for i := range maxEncoders + 1 {
		recorder, coding := httptest.NewRecorder(), codings[i%2]
		w, _ := NewWriter(recorder, request("GET", "Accept-Encoding: "+coding))
		defer w.Release()
		w.Header().Set("Content-Type", "application/x-ndjson")
		_, _ = io.WriteString(w, "{}\n")
		if err := http.NewResponseController(w).Flush(); err != nil || !recorder.Flushed {
			t.Fatal("no flush", err)
		}
		var body io.Reader = recorder.Body
		if i < maxEncoders {
			body = decoder(coding, body)
		}
		if got, _ := io.ReadAll(body); string(got) != "{}\n" {
			t.Fatalf("response %d in %s has %q so far", i, coding, got)
		}
	}
}
