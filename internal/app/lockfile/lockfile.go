// Package lockfile reads and writes runner.lock.
package lockfile

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/gofrs/flock"
	"github.com/pelletier/go-toml/v2"

	"github.com/runner/runner/internal/base/atomicfile"
	"github.com/runner/runner/internal/base/textfile"
)

const (
	version = 1
	header  = "# Written by `runner add` and `runner lock`. To drop a module, delete its table.\n"
)

// A Pin fixes a module's content.
type Pin struct {
	Name string `toml:"name" json:"name"`
	// Origin is an oci://, https:// or http:// reference, or a local file's path.
	Origin string `toml:"origin" json:"origin"`
	// Digest is of the OCI manifest if there is one, else of the content.
	Digest string `toml:"digest" json:"digest"`
	// Integrity is the content's SHA-256 in Subresource Integrity form.
	Integrity string `toml:"integrity" json:"integrity"`
	Size      int64  `toml:"size" json:"size"`
}

// IsRemote reports whether the content has to be downloaded.
func (p Pin) IsRemote() bool { return strings.Contains(p.Origin, "://") }

// Sum returns the SHA-256 in Integrity, or nil if that is malformed.
func (p Pin) Sum() []byte {
	encoded, isSHA256 := strings.CutPrefix(p.Integrity, "sha256-")
	sum, err := base64.StdEncoding.DecodeString(encoded)
	if !isSHA256 || err != nil || len(sum) != sha256.Size {
		return nil
	}
	return sum
}

// CheckName refuses a name that is no route.
func CheckName(name string) error {
	if !fs.ValidPath(name) || name == "." || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%q is not a module name such as shop or team/shop", name)
	}
	return nil
}

type document struct {
	Version int   `toml:"version"`
	Pins    []Pin `toml:"module,omitempty"`
}

// Read returns the pins in a file. A missing file is [fs.ErrNotExist].
func Read(path string) ([]Pin, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(text, []byte("\n<<<<<<< ")) {
		return nil, fmt.Errorf("%s: has an unresolved merge conflict", path)
	}
	var doc document
	err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&doc)
	if doc.Version > version {
		return nil, fmt.Errorf("%s: is version %d, and this runner reads up to version %d; upgrade runner", path, doc.Version, version)
	}
	if err != nil {
		return nil, textfile.TOMLError(path, text, err, "a module has name, origin, digest, integrity and size")
	}
	if doc.Version != version {
		return nil, fmt.Errorf("%s: has no line `version = %d`", path, version)
	}
	return doc.Pins, check(path, doc.Pins)
}

func check(path string, pins []Pin) error {
	seen := map[string]bool{}
	for _, pin := range pins {
		switch err := CheckName(pin.Name); {
		case err != nil:
			return fmt.Errorf("%s: %w", path, err)
		case seen[pin.Name]:
			return fmt.Errorf("%s: module %q is pinned twice", path, pin.Name)
		case pin.Sum() == nil:
			return fmt.Errorf("%s: module %q: integrity %q is not sha256-BASE64", path, pin.Name, pin.Integrity)
		case pin.Origin == "" || pin.Size < 0:
			return fmt.Errorf("%s: module %q needs an origin and a size", path, pin.Name)
		}
		seen[pin.Name] = true
	}
	return nil
}

// Update replaces the file's pins with what change makes of them. Concurrent
// updates take turns, and a file that cannot be read is left alone.
func Update(path string, change func([]Pin) ([]Pin, error)) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	// The folder is locked, since the file itself is replaced.
	lock := flock.New(filepath.Dir(path), flock.SetFlag(os.O_RDONLY))
	if err := lock.Lock(); err == nil {
		defer lock.Close()
	}
	pins, err := Read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if pins, err = change(pins); err != nil {
		return err
	}
	if err := check(path, pins); err != nil {
		return err
	}
	slices.SortFunc(pins, func(a, b Pin) int { return strings.Compare(a.Name, b.Name) })
	text, err := toml.Marshal(document{version, pins})
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Dir(path), func(file *os.File) (string, error) {
		_, err := file.WriteString(header + string(text))
		return filepath.Base(path), err
	})
}
