// Package artifact defines what follows wasmtime's bytes in an artifact, and
// carries loaded code from aot to runner without either exporting it.
package artifact

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"

	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wrap"
)

// Version is part of the fingerprint. Raise it when the manifest changes.
const Version = 1

const (
	magic      = "rmf1"
	footerSize = 4 + len(magic)
)

var errNoManifest = errors.New("not an artifact made by runner")

// A Manifest describes an artifact. It depends on the source and the
// fingerprint alone, so that compiling stays reproducible.
type Manifest struct {
	Fingerprint string `json:"fingerprint"`
	Component   bool   `json:"component"`
	Winch       bool   `json:"winch,omitempty"`
	// Integrity is the source's SHA-256 in Subresource Integrity form.
	Integrity  string         `json:"integrity"`
	SourceSize int64          `json:"sourceSize"`
	Imports    []capi.Item    `json:"imports"`
	Exports    []capi.Item    `json:"exports"`
	Bindings   []wrap.Binding `json:"bindings,omitempty"`
}

// Integrity returns the Subresource Integrity form of a SHA-256.
func Integrity(sum [sha256.Size]byte) string {
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

// Append adds the manifest to serialized code; wasmtime ignores what follows that.
func (m Manifest) Append(code []byte) ([]byte, error) {
	text, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	return append(binary.LittleEndian.AppendUint32(append(code, text...), uint32(len(text))), magic...), nil
}

// Content is an artifact's bytes.
type Content interface {
	io.ReaderAt
	Size() int64
}

// Read returns the manifest at the end of an artifact.
func Read(content Content) (Manifest, error) {
	var m Manifest
	var footer [footerSize]byte
	end := content.Size() - int64(footerSize)
	if _, err := content.ReadAt(footer[:], max(end, 0)); err != nil || string(footer[4:]) != magic {
		return m, errNoManifest
	}
	size := int64(binary.LittleEndian.Uint32(footer[:]))
	if size > end {
		return m, errNoManifest
	}
	text := make([]byte, size)
	if _, err := content.ReadAt(text, end-size); err != nil || json.Unmarshal(text, &m) != nil {
		return m, errNoManifest
	}
	return m, nil
}

// Loaded is an artifact that is ready to run.
type Loaded struct {
	Manifest
	Code *capi.Code
}

// Of returns what an open *aot.Module holds. Package aot sets it.
var Of func(module any) *Loaded
