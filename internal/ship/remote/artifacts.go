package remote

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/klauspost/compress/zstd"
	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	orasremote "oras.land/oras-go/v2/registry/remote"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/transient"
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
	reference string
	client    *Client
	trusted   []ed25519.PublicKey
}

// Artifacts opens the remote cache at oci://HOST/REPOSITORY. It makes no request.
func (c *Client) Artifacts(reference string, trusted []ed25519.PublicKey) (*Artifacts, error) {
	if parsed, err := parseReference(reference); err != nil || parsed.Reference != "" {
		return nil, about(reference, errors.New("not a repository without a tag, such as oci://registry.example.com/team/cache"))
	}
	return &Artifacts{reference, c, trusted}, nil
}

// An attempt is one try at an operation on the remote cache, with the repository that was opened for it.
type attempt struct {
	*Artifacts
	repository *orasremote.Repository
}

func (a *Artifacts) do(ctx context.Context, operation func(context.Context, attempt) error) error {
	return a.client.do(ctx, func(ctx context.Context) error {
		repository, err := a.client.repository(ctx, a.reference)
		if err != nil {
			return err
		}
		return operation(ctx, attempt{a, repository})
	})
}

// tagFor returns the tag under which an artifact is stored. Nothing is trusted because of its tag.
func tagFor(key cache.Key) string {
	return key.Source.Short() + "-" + cache.Sum([]byte(key.Fingerprint)).Short()[:16]
}

// Push signs and uploads an artifact, unless it is there with this signature, and
// returns its reference.
func (a *Artifacts) Push(ctx context.Context, key cache.Key, artifact []byte, signer ed25519.PrivateKey) (string, error) {
	c := claim{key.Source.String(), key.Fingerprint, digest.FromBytes(artifact).String(), int64(len(artifact))}
	signature := base64.StdEncoding.EncodeToString(ed25519.Sign(signer, c.signedText()))
	annotations := map[string]string{
		annotation + "source": c.source, annotation + "fingerprint": c.fingerprint,
		annotation + "digest": c.digest, annotation + "size": strconv.FormatInt(c.size, 10),
		annotation + "signature": signature,
		// A fixed time makes the manifest the same whenever it is pushed.
		ocispec.AnnotationCreated: "1970-01-01T00:00:00Z",
	}
	compressed, err := compress(artifact)
	if err != nil {
		return "", err
	}
	err = a.do(ctx, func(ctx context.Context, v attempt) error {
		layer := content.NewDescriptorFromBytes(layerType, compressed)
		if present, err := v.isPresent(ctx, tagFor(key), layer, annotations, c); present || err != nil {
			return err
		}
		err := v.upload(ctx, tagFor(key), layer, compressed, annotations)
		if err == nil {
			return nil
		}
		// An immutable tag is refused if another builder came first.
		if present, _ := v.isPresent(ctx, tagFor(key), layer, annotations, c); present {
			return nil
		}
		return err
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

// isPresent reports whether the tag already has this artifact with this signature. Anything else under the tag counts
// as absent, so that pushing again repairs it.
func (v attempt) isPresent(ctx context.Context, tag string, layer ocispec.Descriptor, annotations map[string]string, c claim) (bool, error) {
	_, present, err := fetchManifest(ctx, v.repository, tag)
	if err == nil && (!maps.Equal(present.Annotations, annotations) || len(present.Layers) != 1) {
		return false, nil
	}
	if err == nil && content.Equal(present.Layers[0], layer) {
		return v.repository.Exists(ctx, layer)
	}
	if err == nil { // Another version of the compressor may have made it.
		_, err = v.download(ctx, present.Layers[0], c)
	}
	if _, broken := errors.AsType[interruption](err); broken || transient.Is(v.client.explain(err)) {
		return false, err
	}
	return err == nil, nil
}

// upload pushes the layer and its manifest. It builds the manifest without oras-go's root package, whose initialiser
// would slow every start of a server.
func (v attempt) upload(ctx context.Context, tag string, layer ocispec.Descriptor, compressed []byte, annotations map[string]string) error {
	config := ocispec.DescriptorEmptyJSON
	if err := v.pushBlob(ctx, layer, compressed); err != nil {
		return err
	}
	if err := v.pushBlob(ctx, config, config.Data); err != nil {
		return err
	}
	manifest, err := json.Marshal(ocispec.Manifest{
		Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: ocispec.MediaTypeImageManifest, ArtifactType: artifactType,
		Config: config, Layers: []ocispec.Descriptor{layer}, Annotations: annotations,
	})
	if err != nil {
		return err
	}
	descriptor := content.NewDescriptorFromBytes(ocispec.MediaTypeImageManifest, manifest)
	return v.repository.PushReference(ctx, descriptor, bytes.NewReader(manifest), tag)
}

func (v attempt) pushBlob(ctx context.Context, blob ocispec.Descriptor, data []byte) error {
	exists, err := v.repository.Exists(ctx, blob)
	if err != nil || exists {
		return err
	}
	return v.repository.Push(ctx, blob, bytes.NewReader(data))
}

// Get returns the artifact for key if a trusted key signed exactly that, or
// [cache.ErrNotFound]. Nothing is downloaded before the signature is checked.
func (a *Artifacts) Get(ctx context.Context, key cache.Key) (artifact []byte, err error) {
	err = a.do(ctx, func(ctx context.Context, v attempt) error {
		_, manifest, err := fetchManifest(ctx, v.repository, tagFor(key))
		if errors.Is(err, errdef.ErrNotFound) {
			return cache.ErrNotFound
		}
		if err != nil {
			return err
		}
		c, err := a.authenticate(manifest.Manifest, key)
		if err == nil {
			artifact, err = v.download(ctx, manifest.Layers[0], c)
		}
		return err
	})
	return artifact, about(a.reference+":"+tagFor(key), err)
}

// authenticate returns a manifest's claim if that is about key and a trusted key has signed it.
func (a *Artifacts) authenticate(manifest ocispec.Manifest, key cache.Key) (claim, error) {
	field := func(name string) string { return manifest.Annotations[annotation+name] }
	size, _ := strconv.ParseInt(field("size"), 10, 64)
	signature, _ := base64.StdEncoding.DecodeString(field("signature"))
	c := claim{field("source"), field("fingerprint"), field("digest"), size}
	hasSigned := func(signer ed25519.PublicKey) bool { return ed25519.Verify(signer, c.signedText(), signature) }
	switch {
	case len(manifest.Layers) != 1 || len(signature) == 0:
		return c, errors.New("not a signed artifact")
	case c.source != key.Source.String():
		return c, errors.New("signed for another module")
	case c.fingerprint != key.Fingerprint:
		return c, errors.New("signed for another fingerprint")
	case !slices.ContainsFunc(a.trusted, hasSigned):
		return c, errors.New("not signed by a trusted key")
	case c.size <= 0 || c.size > maxArtifact:
		return c, fmt.Errorf("its size of %d bytes is out of bounds", c.size)
	}
	return c, nil
}

func (v attempt) download(ctx context.Context, layer ocispec.Descriptor, c claim) ([]byte, error) {
	if err := layer.Digest.Validate(); err != nil {
		return nil, fmt.Errorf("the layer's digest: %w", err)
	}
	body, err := v.repository.Blobs().Fetch(ctx, layer)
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
	case int64(n) < c.size && errors.As(err, new(interruption)):
		return nil, err
	case int64(n) < c.size: // An early end of the data is no fault of the network's.
		return nil, errors.New("the download is altered or cut short: " + err.Error())
	case digest.FromBytes(artifact[:n]).String() != c.digest:
		return nil, errors.New("the download is altered: its digest is not the signed one")
	}
	return artifact[:n], nil
}
