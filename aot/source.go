package aot

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/hugepage"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/transient"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/wasmfile"
)

var errSourceChanged = transient.Mark(errors.New("the file kept changing while it was being read"))

// A source is an open file or bytes in memory, with the hash that they had a moment ago. Or it is a hash alone.
type source struct {
	// name is for people, and is the path unless the caller gave another. Only a file has a path.
	path, name string
	content    io.ReaderAt
	size       int64
	hash       cache.Hash
}

// isAbsent reports whether only the hash is known, so that nothing can be compiled.
func (s *source) isAbsent() bool { return s.content == nil }

func (s *source) close() {
	if file, isFile := s.content.(*os.File); isFile {
		_ = file.Close()
	}
}

func sourceOf(name string, wasm []byte, maxSize int64) (*source, error) {
	size := int64(len(wasm))
	if size > maxSize {
		return nil, tooLarge(size, maxSize)
	}
	return &source{name: name, content: bytes.NewReader(wasm), size: size, hash: cache.Sum(wasm)}, nil
}

func tooLarge(size, limit int64) error {
	return fmt.Errorf("%s is over the limit of %s for a source (%s)", humanize.IBytes(uint64(size)), humanize.IBytes(uint64(limit)), mention.Setting("max-source-size"))
}

func openSource(name, path string, maxSize int64) (_ *source, err error) {
	// Without O_NONBLOCK a named pipe would hang the open.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err // The caller names the file.
	} else if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = file.Close()
		}
	}()
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, errors.New("a folder, not a file")
	case !info.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case info.Size() > maxSize:
		return nil, tooLarge(info.Size(), maxSize)
	}
	hash, err := cache.SumFile(file, info.Size())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errSourceChanged, err)
	}
	return &source{path, name, file, info.Size(), hash}, nil
}

// check refuses a file that differs from its pin or is not WebAssembly, before any lock, download or compile.
func (s *source) check(integrity string) error {
	if integrity != "" {
		content, err := s.read()
		if err == nil {
			err = checkPin(artifact.Integrity(sha256.Sum256(content)), integrity)
		}
		if err != nil {
			return err
		}
	}
	return wasmfile.CheckFile(s.content)
}

// read returns the very bytes that have the source's hash. Compiling anything
// else would file wrong code under that hash for good.
func (s *source) read() ([]byte, error) {
	content := hugepage.Bytes(int(s.size))
	if _, err := s.content.ReadAt(content, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if cache.Sum(content) != s.hash {
		return nil, errSourceChanged
	}
	return content, nil
}

// listedName is what the cache notes for the source.
func (s *source) listedName() string {
	if absolute, err := filepath.Abs(s.path); err == nil && s.path != "" && s.name == s.path {
		return absolute
	}
	return s.name
}
