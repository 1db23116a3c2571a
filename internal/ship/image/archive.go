package image

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

// dockerManifest is one entry of the manifest.json that `docker save` writes.
type dockerManifest struct {
	Config   string
	RepoTags []string
	Layers   []string
}

func blobPath(blob digest.Digest) string {
	return path.Join(ocispec.ImageBlobsDir, blob.Algorithm().String(), blob.Encoded())
}

// WriteArchive writes the image as one tar that is both an OCI layout and what `docker save` writes. name is its
// repository and tag, such as shop:latest.
func (i *Image) WriteArchive(ctx context.Context, to io.Writer, name string, progress Progress) error {
	err := i.eachLayer(ctx, runtime.GOMAXPROCS(0), func(ctx context.Context, l *layer) error {
		err := l.materialize(ctx)
		if err == nil {
			progress.Done("written", l.about, l.blob.Size)
		}
		return err
	})
	if err != nil {
		return err
	}
	d := i.describe()
	all := &layer{files: i.indexFiles(d, name)}
	for _, text := range slices.Concat(d.configs, d.manifests, []document{d.top}) {
		all.files = append(all.files, fileOf("/"+blobPath(text.Digest), text.text))
	}
	for _, l := range i.layers {
		all.files = append(all.files, file{path: "/" + blobPath(l.blob.Digest), open: func() (io.ReadCloser, int64, error) {
			return io.NopCloser(l.content()), l.blob.Size, nil
		}})
	}
	buffered := bufio.NewWriterSize(to, 256<<10)
	return cmp.Or(all.writeTar(ctx, buffered), buffered.Flush())
}

// indexFiles returns the files through which tools find the image in its archive.
func (i *Image) indexFiles(d documents, name string) []file {
	top := d.top.Descriptor
	// containerd takes the name from an annotation of its own, and wants it as Docker would complete it.
	top.Annotations = map[string]string{ocispec.AnnotationRefName: name, "io.containerd.image.name": name}
	if !strings.Contains(name, "/") {
		top.Annotations["io.containerd.image.name"] = "docker.io/library/" + name
	}
	index := ocispec.Index{Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: ocispec.MediaTypeImageIndex, Manifests: []ocispec.Descriptor{top}}

	// Docker's own format has no index, so it gets the image for this machine, or else the first.
	chosen := max(slices.IndexFunc(i.platforms, func(p *platform) bool { return p.arch == runtime.GOARCH }), 0)
	forDocker := dockerManifest{Config: blobPath(d.configs[chosen].Digest), RepoTags: []string{name}}
	for _, l := range i.platforms[chosen].layers {
		forDocker.Layers = append(forDocker.Layers, blobPath(l.blob.Digest))
	}
	return []file{
		fileOf("/"+ocispec.ImageLayoutFile, newDocument("", ocispec.ImageLayout{Version: ocispec.ImageLayoutVersion}).text),
		fileOf("/"+ocispec.ImageIndexFile, newDocument("", index).text),
		fileOf("/manifest.json", newDocument("", []dockerManifest{forDocker}).text),
	}
}
