package image

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"github.com/runner/runner/internal/ship/remote"
)

const compressionLevel = 6

// compressor names what turns a tar into a blob. Another version may write other bytes for the same tar.
var compressor = sync.OnceValue(func() string {
	version := "unknown"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == "github.com/klauspost/compress" {
				version = module.Version
			}
		}
	}
	return fmt.Sprintf("gzip-%d klauspost/compress@%s", compressionLevel, version)
})

// A file is one file or folder of a layer.
type file struct {
	// path is absolute. open is nil for a folder.
	path string
	// open returns the content and its size. It returns no content for a file that has vanished, which is left out.
	open         func() (_ io.ReadCloser, size int64, _ error)
	isExecutable bool
	// owner is both the user and the group.
	owner int
}

func fileOf(path string, content []byte) file {
	return file{path: path, open: func() (io.ReadCloser, int64, error) {
		return io.NopCloser(bytes.NewReader(content)), int64(len(content)), nil
	}}
}

// A layer is one blob of an image. Each of its methods is called by one goroutine at a time.
type layer struct {
	// about says what it holds, in the image's history and in the progress display.
	about string
	files []file
	// weight is about how large its files are, for choosing which layers to merge.
	weight int64
	// base is set in place of files for a layer of the base image.
	base *remote.Image

	// diffID is the digest of its tar. blob describes its compressed form, and has no digest before that is known.
	diffID digest.Digest
	blob   ocispec.Descriptor
	// compressed has the blob, or is nil. The file has no name, so nothing is left of it however the process ends.
	compressed *os.File
}

// writeTar writes the layer's files in order, each after the folders above it.
func (l *layer) writeTar(ctx context.Context, to io.Writer) error {
	byPath := map[string]file{}
	for _, f := range l.files {
		byPath[f.path] = f
		for above := path.Dir(f.path); above != "/" && byPath[above].path == ""; above = path.Dir(above) {
			byPath[above] = file{path: above}
		}
	}
	archive := tar.NewWriter(to)
	for _, name := range slices.Sorted(maps.Keys(byPath)) {
		if err := cmp.Or(context.Cause(ctx), byPath[name].write(archive)); err != nil {
			return err
		}
	}
	return archive.Close()
}

// write makes everything readable by all and writable by its owner alone, which is root for all but the data folder.
func (f file) write(archive *tar.Writer) error {
	header := &tar.Header{Name: strings.TrimPrefix(f.path, "/"), Mode: 0o755, Uid: f.owner, Gid: f.owner, ModTime: time.Unix(0, 0)}
	if f.open == nil {
		header.Typeflag, header.Name = tar.TypeDir, header.Name+"/"
		return archive.WriteHeader(header)
	}
	if strings.HasPrefix(path.Base(f.path), ".wh.") {
		return fmt.Errorf("%s: an image cannot have a file whose name starts with %q", f.path, ".wh.")
	}
	content, size, err := f.open()
	if content == nil {
		return err
	}
	defer content.Close()
	if header.Typeflag, header.Size = tar.TypeReg, size; !f.isExecutable {
		header.Mode = 0o644
	}
	if err := archive.WriteHeader(header); err != nil {
		return err
	}
	if _, err := io.CopyN(archive, content, size); err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	return nil
}

// measure sets the layer's diffID.
func (l *layer) measure(ctx context.Context) error {
	if l.base != nil {
		return nil
	}
	tarDigest := digest.SHA256.Digester()
	err := l.writeTar(ctx, tarDigest.Hash())
	l.diffID = tarDigest.Digest()
	return err
}

// materialize makes sure that the layer's blob is in l.compressed, by compressing it or by downloading it.
func (l *layer) materialize(ctx context.Context) (err error) {
	if l.compressed != nil {
		return nil
	}
	if l.compressed, err = os.CreateTemp("", "runner-layer-"); err != nil {
		return err
	}
	if err := os.Remove(l.compressed.Name()); err != nil {
		return err
	}
	if l.base != nil {
		return l.base.Download(ctx, l.blob, func() (io.Writer, error) { return io.NewOffsetWriter(l.compressed, 0), nil })
	}
	return l.compress(ctx)
}

func (l *layer) compress(ctx context.Context) error {
	tarDigest, blobDigest := digest.SHA256.Digester(), digest.SHA256.Digester()
	buffered := bufio.NewWriterSize(io.MultiWriter(l.compressed, blobDigest.Hash()), 256<<10)
	stream, _ := gzip.NewWriterLevel(buffered, compressionLevel) // The level is valid.
	if err := l.writeTar(ctx, io.MultiWriter(stream, tarDigest.Hash())); err != nil {
		return err
	}
	if err := cmp.Or(stream.Close(), buffered.Flush()); err != nil {
		return err
	}
	if tarDigest.Digest() != l.diffID {
		return fmt.Errorf("%s: a file has changed while the image was being built; build it again", l.about)
	}
	size, err := l.compressed.Seek(0, io.SeekCurrent)
	l.setBlob(blobDigest.Digest(), size)
	return err
}

// compressorAnnotation is on each of our layers. It lets a later build tell that a blob is the one that it would make itself.
const compressorAnnotation = "dev.runner.compressor"

func (l *layer) setBlob(blobDigest digest.Digest, size int64) {
	l.blob = ocispec.Descriptor{
		MediaType: ocispec.MediaTypeImageLayerGzip, Digest: blobDigest, Size: size, Annotations: map[string]string{compressorAnnotation: compressor()},
	}
}

// content returns the blob from its start. The layer must have been materialized.
func (l *layer) content() io.Reader { return io.NewSectionReader(l.compressed, 0, l.blob.Size) }
