package artifact

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"slices"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/hugepage"
	"github.com/runner/runner/internal/wasm/component"
)

// These are part of the fingerprint.
const (
	// Version is for the artifact of a source. Raise it when the manifest changes, or the
	// plan, or what counts as valid, so that every source is looked at again.
	Version = 7
	// PartVersion is for the artifact of a part, of which only the code and its state are used. While
	// it stays, an upgrade compiles no part again.
	PartVersion = 5
)

const (
	magic      = "rmf1"
	footerSize = 4 + len(magic)
)

var errNoManifest = errors.New("not an artifact made by runner")

// A Manifest describes an artifact. It depends on the source and the fingerprint
// alone, so that compiling stays reproducible. Every version reads the fields up
// to Exports of every other.
type Manifest struct {
	Fingerprint string `json:"fingerprint"`
	Component   bool   `json:"component"`
	Winch       bool   `json:"winch,omitempty"`
	// Integrity is the source's SHA-256 in Subresource Integrity form.
	Integrity  string `json:"integrity"`
	SourceSize int64  `json:"sourceSize"`
	Imports    []Item `json:"imports"`
	Exports    []Item `json:"exports"`

	Needs component.Needs `json:"needs"`
	// Modules are those that the plan instantiates, or the one core module.
	Modules []Module `json:"modules"`
	Plan    Span     `json:"plan,omitzero"`
	// CoreImports and Start, the type of _start, are those of a core module.
	CoreImports []component.CoreImport `json:"coreImports,omitempty"`
	Start       component.Signature    `json:"start,omitempty"`

	// Bindings is set in version 1 for a component that was rewritten.
	Bindings json.RawMessage `json:"bindings,omitempty"`
}

// An Item is an import or export.
type Item struct {
	Name string `json:"name"`
	// Signature is set for the functions of a core module that is a source, and not a part.
	Signature component.Signature `json:"signature,omitempty"`
}

// Names returns the names of items.
func Names(items []Item) (names []string) {
	for _, item := range items {
		names = append(names, item.Name)
	}
	return names
}

// A Module is a core module's code: in this artifact, or else in a part.
type Module struct {
	Span
	Part *Part `json:"part,omitempty"`
	// State says what an instance of the module must have restored, to be as good as a new one.
	State component.State `json:"state,omitzero"`
}

// A Span locates bytes in an artifact.
type Span struct {
	Offset int64 `json:"offset,omitempty"`
	Size   int64 `json:"size,omitempty"`
}

// A Part names the artifact of a large core module, which components share.
type Part struct {
	Source      Hash   `json:"source"`
	Fingerprint string `json:"fingerprint"`
}

// A Hash is a [cache.Hash] that JSON holds in hex.
type Hash cache.Hash

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return errNoManifest
	}
	_, err := hex.Decode(h[:], text)
	return err
}

// Parts lists the parts that the artifact needs, each once.
func (m Manifest) Parts() (parts []Part) {
	for _, module := range m.Modules {
		if module.Part != nil && !slices.Contains(parts, *module.Part) {
			parts = append(parts, *module.Part)
		}
	}
	return parts
}

// Integrity returns the Subresource Integrity form of a SHA-256.
func Integrity(sum [sha256.Size]byte) string {
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

// Assemble returns an artifact that holds the manifest, the plan, and the code of each of m.Modules that is not a part.
// The largest code comes first, because wasmtime can map only the start of a file. It ignores what follows the code
// there.
func (m Manifest) Assemble(code [][]byte, plan []byte) ([]byte, error) {
	m.Modules = slices.Clone(m.Modules)
	order := make([]int, len(code))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(len(code[b]), len(code[a])) })
	var pieces [][]byte
	var size int64
	place := func(piece []byte) Span {
		if len(piece) == 0 {
			return Span{}
		}
		pieces, size = append(pieces, piece), size+int64(len(piece))
		return Span{size - int64(len(piece)), int64(len(piece))}
	}
	for _, i := range order {
		m.Modules[i].Span = place(code[i])
	}
	m.Plan = place(plan)
	text, err := json.Marshal(m)
	footer := append(binary.LittleEndian.AppendUint32(nil, uint32(len(text))), magic...)
	return hugepage.Concat(append(pieces, text, footer)...), err
}

// Content is an artifact's bytes.
type Content interface {
	io.ReaderAt
	Size() int64
}

// Read returns the bytes in a span, which must not be changed.
func (s Span) Read(content Content) ([]byte, error) {
	if s.Offset < 0 || s.Size <= 0 || s.Size > content.Size()-s.Offset {
		return nil, errNoManifest
	}
	if inMemory, ok := content.(interface {
		Slice(offset, size int64) []byte
	}); ok {
		return inMemory.Slice(s.Offset, s.Size), nil
	}
	data := make([]byte, s.Size)
	_, err := io.ReadFull(io.NewSectionReader(content, s.Offset, s.Size), data)
	return data, err
}

// Read returns the manifest at the end of an artifact.
func Read(content Content) (Manifest, error) {
	text, err := ReadText(content)
	if err != nil {
		return Manifest{}, err
	}
	return text.Parse()
}

// A ManifestText is a manifest that has not been parsed. That takes milliseconds for a module with thousands of exports.
type ManifestText []byte

// ReadText returns a copy of the manifest's text.
func ReadText(content Content) (ManifestText, error) {
	end := content.Size() - int64(footerSize)
	footer, err := Span{end, int64(footerSize)}.Read(content)
	if err != nil || string(footer[4:]) != magic {
		return nil, errNoManifest
	}
	size := int64(binary.LittleEndian.Uint32(footer))
	if size > end {
		return nil, errNoManifest
	}
	text := make(ManifestText, size)
	if _, err := content.ReadAt(text, end-size); err != nil {
		return nil, errNoManifest
	}
	return text, nil
}

// Parse returns the manifest.
func (text ManifestText) Parse() (m Manifest, _ error) {
	if json.Unmarshal(text, &m) != nil {
		return m, errNoManifest
	}
	return m, nil
}
