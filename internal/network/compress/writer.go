package compress

import (
	"bytes"
	"net/http"
	"strconv"
)

// minSize is the length below which a body is not worth compressing.
const minSize = 512

// A Writer compresses a response if its head allows that. Flush sends all that has been written, so it holds nothing back.
type Writer struct {
	http.ResponseWriter
	// coding is the one that the client likes best, or empty. hasCompressed says that its copy of the response is in that coding.
	coding        string
	hasCompressed bool
	isHead        bool

	// encoder is nil unless the response is compressed.
	encoder encoder
	// heldStatus is that of a head which waits for the first write. If that brings the whole declared length, the head can declare the
	// compressed one.
	heldStatus, declared int
	hasBegun             bool
}

// NewWriter returns the writer and the request for a handler. The caller must call Release, and before that Finish unless the
// response has been broken off.
func NewWriter(w http.ResponseWriter, r *http.Request) (*Writer, *http.Request) {
	compressing := &Writer{ResponseWriter: w, isHead: r.Method == http.MethodHead}
	if accepted := Accepted(r, codings...); len(accepted) > 0 {
		compressing.coding = accepted[0]
	}
	r, compressing.hasCompressed = withPlainTags(r, compressing.coding)
	return compressing, r
}

// Unwrap lets an [http.ResponseController] reach the connection.
func (w *Writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// WriteHeader implements [http.ResponseWriter].
func (w *Writer) WriteHeader(status int) {
	if w.hasBegun {
		return
	}
	w.hasBegun = true
	header := w.Header()
	if !w.chooses(status, header) {
		w.ResponseWriter.WriteHeader(status)
		return
	}
	header.Set("Content-Encoding", w.coding)
	header.Del("Content-Length")
	header.Del("Accept-Ranges")
	tagAs(header, w.coding)
	if w.heldStatus = status; w.isHead || w.declared < 0 {
		w.releaseHead()
	}
}

// chooses reports whether to compress, and takes an encoder if there will be a body. It sets what the header of a response that
// is not compressed needs.
func (w *Writer) chooses(status int, header http.Header) bool {
	if status == http.StatusNotModified { // It has no type to go by.
		if AddVary(header); w.hasCompressed {
			tagAs(header, w.coding)
		}
		return false
	}
	if !isCompressible(header.Get("Content-Type")) {
		return false
	}
	AddVary(header)
	var err error
	if w.declared, err = strconv.Atoi(header.Get("Content-Length")); err != nil {
		w.declared = -1
	}
	isSmall, isWhole := 0 <= w.declared && w.declared < minSize, status != http.StatusNoContent && status != http.StatusPartialContent
	if w.coding == "" || isSmall || !isWhole || !mayTransform(header) {
		return false
	}
	if !w.isHead {
		w.encoder = takeEncoder(w.coding)
	}
	return w.isHead || w.encoder != nil
}

// releaseHead sends a head that has been held, for a body whose compressed length is not known.
func (w *Writer) releaseHead() {
	if w.heldStatus == 0 {
		return
	}
	w.ResponseWriter.WriteHeader(w.heldStatus)
	if w.heldStatus = 0; w.encoder != nil {
		w.encoder.Reset(w.ResponseWriter)
	}
}

func (w *Writer) Write(p []byte) (int, error) {
	switch w.WriteHeader(http.StatusOK); {
	case w.encoder == nil:
		return w.ResponseWriter.Write(p)
	case w.heldStatus != 0 && len(p) == w.declared:
		return len(p), w.writeWhole(p)
	}
	w.releaseHead()
	return w.encoder.Write(p)
}

func (w *Writer) writeWhole(body []byte) error {
	var compressed bytes.Buffer
	w.encoder.Reset(&compressed)
	_, _ = w.encoder.Write(body) // A buffer takes everything.
	_ = w.encoder.Close()
	w.Release()
	w.Header().Set("Content-Length", strconv.Itoa(compressed.Len()))
	w.releaseHead()
	_, err := w.ResponseWriter.Write(compressed.Bytes())
	return err
}

// FlushError is what an [http.ResponseController] calls to flush.
func (w *Writer) FlushError() error {
	w.WriteHeader(http.StatusOK)
	if w.releaseHead(); w.encoder != nil {
		if err := w.encoder.Flush(); err != nil {
			return err
		}
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Finish ends a response that is complete.
func (w *Writer) Finish() {
	if w.releaseHead(); w.encoder != nil {
		_ = w.encoder.Close() // It fails only if the client has gone.
	}
}

// Release frees the encoder.
func (w *Writer) Release() {
	if w.encoder != nil {
		giveBack(w.coding, w.encoder)
		w.encoder = nil
	}
}
