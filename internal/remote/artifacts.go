package remote

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/klauspost/compress/zstd"
	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	orasremote "oras.land/oras-go/v2/registry/remote"

	"github.com/runner/runner/cache"
)

const (
	artifactType = "application/vnd.runner.aot.v1"
	layerType    = artifactType + "+zstd"
	annotation   = "dev.runner.aot."
	maxArtifact  = 4 << 30
	maxWindow    = 64 << 20
)

// A claim is what a signature vouches for: that this content is the compiled
// form of this source under this fingerprint.
type claim struct {
	source, fingerprint, digest string
	size                        int64
}

func (c claim) signedText() []byte {
	return fmt.Appendf(nil, "%s\n%s\n%s\n%s\n%d\n", artifactType, c.source, c.fingerprint, c.digest, c.size)
}

// Artifacts is a cache of signed artifacts in one repository.
type Artifacts struct {
	reference  string
	client     *Client
	repository *orasremote.Repository
	trusted    []ed25519.PublicKey
}

// Artifacts opens the remote cache at oci://HOST/REPOSITORY. It makes no request.
func (c *Client) Artifacts(reference string, trusted []ed25519.PublicKey) (*Artifacts, error) {
	repository, err := c.repository(reference)
	if err != nil || repository.Reference.Reference != "" {
		return nil, about(reference, errors.New("not a repository without a tag, such as oci://registry.example.com/team/cache"))
	}
	return &Artifacts{reference, c, repository, trusted}, nil
}

// tagFor only finds an artifact. Nothing is trusted because of its tag.
func tagFor(key cache.Key) string {
	return key.Source.Short() + "-" + cache.Sum([]byte(key.Fingerprint)).Short()[:16]
}

// Push signs and uploads an artifact, unless it is there with this signature, and
// returns its reference.
func (a *Artifacts) Push(ctx context.Context, key cache.Key, artifact []byte, signer ed25519.PrivateKey) (string, error) {
	c := claim{key.Source.String(), key.Fingerprint, digest.FromBytes(artifact).String(), int64(len(artifact))}
	signature := base64.StdEncoding.EncodeToString(ed25519.Sign(signer, c.signedText()))
	compressed, err := compress(artifact)
	if err != nil {
		return "", err
	}
	err = a.client.retry(ctx, func(ctx context.Context) error {
		return a.upload(ctx, tagFor(key), compressed, map[string]string{
			annotation + "source": c.source, annotation + "fingerprint": c.fingerprint,
			annotation + "digest": c.digest, annotation + "size": strconv.FormatInt(c.size, 10),
			annotation + "signature": signature,
			// A fixed time makes pushing the same thing again change nothing.
			ocispec.AnnotationCreated: "1970-01-01T00:00:00Z",
		})
	})
	return a.reference + ":" + tagFor(key), about(a.reference, err)
}

func compress(artifact []byte) ([]byte, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	return encoder.EncodeAll(artifact, nil), nil
}

func (a *Artifacts) upload(ctx context.Context, tag string, compressed []byte, annotations map[string]string) error {
	layer := content.NewDescriptorFromBytes(layerType, compressed)
	exists, err := a.repository.Exists(ctx, layer)
	if err == nil && !exists {
		err = a.repository.Push(ctx, layer, bytes.NewReader(compressed))
	}
	if err != nil {
		return err
	}
	// Whatever else is under the tag is replaced, so that pushing again repairs it.
	_, present, err := fetchManifest(ctx, a.repository, tag)
	if err == nil && maps.Equal(present.Annotations, annotations) && len(present.Layers) == 1 && content.Equal(present.Layers[0], layer) {
		return nil
	}
	options := oras.PackManifestOptions{Layers: []ocispec.Descriptor{layer}, ManifestAnnotations: annotations}
	manifest, err := oras.PackManifest(ctx, a.repository, oras.PackManifestVersion1_1, artifactType, options)
	if err != nil {
		return err
	}
	return a.repository.Tag(ctx, manifest, tag)
}

// Get returns the artifact for key if a trusted key signed exactly that, or
// [cache.ErrNotFound]. Nothing is downloaded before the signature is checked.
func (a *Artifacts) Get(ctx context.Context, key cache.Key) (artifact []byte, err error) {
	err = a.client.retry(ctx, func(ctx context.Context) error {
		_, manifest, err := fetchManifest(ctx, a.repository, tagFor(key))
		if errors.Is(err, errdef.ErrNotFound) {
			return cache.ErrNotFound
		}
		if err != nil {
			return err
		}
		c, err := a.authenticate(manifest, key)
		if err == nil {
			artifact, err = a.download(ctx, manifest.Layers[0], c)
		}
		return err
	})
	return artifact, about(a.reference+":"+tagFor(key), err)
}

func (a *Artifacts) authenticate(manifest ocispec.Manifest, key cache.Key) (claim, error) {
	field := func(name string) string { return manifest.Annotations[annotation+name] }
	size, _ := strconv.ParseInt(field("size"), 10, 64)
	signature, _ := base64.StdEncoding.DecodeString(field("signature"))
	c := claim{field("source"), field("fingerprint"), field("digest"), size}
	switch {
	case len(manifest.Layers) != 1 || len(signature) == 0:
		return c, errors.New("not a signed artifact")
	case c.source != key.Source.String():
		return c, errors.New("signed for another module")
	case c.fingerprint != key.Fingerprint:
		return c, errors.New("signed for another fingerprint")
	case !slices.ContainsFunc(a.trusted, func(trusted ed25519.PublicKey) bool { return ed25519.Verify(trusted, c.signedText(), signature) }):
		return c, errors.New("not signed by a trusted key")
	case c.size <= 0 || c.size > maxArtifact:
		return c, fmt.Errorf("its size of %d bytes is out of bounds", c.size)
	}
	return c, nil
}

func (a *Artifacts) download(ctx context.Context, layer ocispec.Descriptor, c claim) ([]byte, error) {
	if err := layer.Digest.Validate(); err != nil {
		return nil, fmt.Errorf("the layer's digest: %w", err)
	}
	body, err := a.repository.Blobs().Fetch(ctx, layer)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	// Compressed data is never much larger than what it holds.
	decoder, err := zstd.NewReader(io.LimitReader(body, c.size+c.size/64+1024), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	artifact := make([]byte, c.size+1)
	n, err := io.ReadFull(decoder, artifact)
	switch {
	case err == nil:
		return nil, fmt.Errorf("the download expands past its stated size of %d bytes", c.size)
	case int64(n) < c.size:
		return nil, fmt.Errorf("the download is altered or cut short: %w", err)
	case digest.FromBytes(artifact[:n]).String() != c.digest:
		return nil, errors.New("the download is altered: its digest is not the signed one")
	}
	return artifact[:n], nil
}
