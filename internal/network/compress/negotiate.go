// Package compress compresses responses for the clients that accept it.
//
// A compressed response is another representation than the plain one, so it has an ETag of its own: the plain one with a
// suffix. That suffix is taken off again in a request's conditions, so neither a guest nor a static folder knows of it. A
// range is always of the plain representation.
package compress

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// Accepted returns those of the offered content codings that a request accepts, the one that it likes best first. Of two
// that it likes equally, the one that was offered first comes first.
func Accepted(r *http.Request, offered ...string) []string {
	weights := map[string]float64{}
	for _, line := range r.Header["Accept-Encoding"] {
		for item := range strings.SplitSeq(line, ",") {
			coding, parameter, _ := strings.Cut(strings.ToLower(item), ";")
			weight := 1.0
			if text, hasWeight := strings.CutPrefix(strings.TrimSpace(parameter), "q="); hasWeight {
				weight, _ = strconv.ParseFloat(text, 64)
			}
			if coding = strings.TrimSpace(coding); coding == "*" || coding == "identity" || slices.Contains(offered, coding) {
				weights[coding] = weight
			}
		}
	}
	weightOf := func(coding string) float64 {
		if weight, isNamed := weights[coding]; isNamed {
			return weight
		}
		return weights["*"]
	}
	accepted := slices.DeleteFunc(slices.Clone(offered), func(coding string) bool {
		return !(weightOf(coding) > 0) || weightOf(coding) < weights["identity"]
	})
	slices.SortStableFunc(accepted, func(a, b string) int { return cmp.Compare(weightOf(b), weightOf(a)) })
	return accepted
}

// AddVary says in a response's header that it depends on the request's Accept-Encoding.
func AddVary(header http.Header) {
	if !hasToken(header["Vary"], "accept-encoding") && !hasToken(header["Vary"], "*") {
		header["Vary"] = append(slices.Clip(header["Vary"]), "Accept-Encoding")
	}
}

func hasToken(lines []string, token string) bool {
	for _, line := range lines {
		for item := range strings.SplitSeq(line, ",") {
			if strings.EqualFold(strings.TrimSpace(item), token) {
				return true
			}
		}
	}
	return false
}

// isCompressible reports whether a media type is text, or else known to shrink. An event stream is left out: its events are
// small, and each of its many idle clients would hold an encoder.
func isCompressible(contentType string) bool {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	switch mediaType = strings.TrimSpace(mediaType); mediaType {
	case "text/event-stream":
		return false
	case "application/json", "application/x-ndjson", "application/jsonl", "application/javascript", "application/x-javascript", "application/xml",
		"application/yaml", "application/toml", "application/wasm", "font/ttf", "font/otf", "image/vnd.microsoft.icon":
		return true
	}
	return strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "+json") || strings.HasSuffix(mediaType, "+xml")
}

// mayTransform reports whether nothing in a header depends on the body's exact bytes.
func mayTransform(header http.Header) bool {
	for _, name := range []string{"Content-Encoding", "Content-Range", "Content-Digest", "Repr-Digest", "Digest", "Content-Md5"} {
		if len(header[name]) > 0 {
			return false
		}
	}
	return !hasToken(header["Cache-Control"], "no-transform")
}

// suffixOf returns how the tag of a compressed representation ends.
func suffixOf(coding string) string { return "~" + coding + `"` }

// tagAs makes a header's ETag that of a compressed representation. One without quotes cannot be told apart, so it is removed.
func tagAs(header http.Header, coding string) {
	if tag, isQuoted := strings.CutSuffix(header.Get("Etag"), `"`); isQuoted {
		header.Set("Etag", tag+suffixOf(coding))
	} else {
		header.Del("Etag")
	}
}

// withPlainTags returns the request with the conditions that the plain representation must meet, and whether the client has the
// one in this coding. If-Match guards a write, so any representation's tag will do there. If-Range is left as it is: a part of
// the plain representation must never be added to a compressed one.
func withPlainTags(r *http.Request, coding string) (_ *http.Request, hasCompressed bool) {
	noneMatch, match := strings.Join(r.Header["If-None-Match"], ", "), strings.Join(r.Header["If-Match"], ", ")
	hasCompressed = coding != "" && strings.Contains(noneMatch, suffixOf(coding))
	if !hasCompressed && !strings.Contains(match, "~") {
		return r, false
	}
	r = r.Clone(r.Context())
	if hasCompressed {
		r.Header.Set("If-None-Match", strings.ReplaceAll(noneMatch, suffixOf(coding), `"`))
	}
	for _, known := range codings {
		if match = strings.ReplaceAll(match, suffixOf(known), `"`); match != "" {
			r.Header.Set("If-Match", match)
		}
	}
	return r, hasCompressed
}
