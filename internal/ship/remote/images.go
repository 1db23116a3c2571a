package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	"oras.land/oras-go/v2/registry"
	orasremote "oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/errcode"

	"github.com/runner/runner/internal/base/transient"
)

// maxImageConfig bounds an image's configuration, which grows with its history.
const maxImageConfig = 16 << 20

// An Image is one container image in a registry, whether it is there yet or not. It is safe for concurrent use.
type Image struct {
	client    *Client
	reference registry.Reference
}

// Image takes oci://HOST/NAME[:TAG], or a name as Docker reads it. The tag defaults to latest. It makes no request.
func (c *Client) Image(reference string) (*Image, error) {
	parsed, err := parseReference(fullReference(reference))
	parsed.Reference = cmp.Or(parsed.Reference, "latest")
	return &Image{c, parsed}, about(reference, err)
}

// String returns the reference as Docker and Kubernetes take it.
func (i *Image) String() string { return i.reference.String() }

// Repository returns the registry's host, and the repository's name there.
func (i *Image) Repository() (host, name string) { return i.reference.Registry, i.reference.Repository }

// HasTag reports whether the reference has a tag, and not a digest.
func (i *Image) HasTag() bool { return i.reference.ValidateReferenceAsTag() == nil }

func (i *Image) do(ctx context.Context, operation func(context.Context, *orasremote.Repository) error) error {
	return about(i.String(), i.client.do(ctx, func(ctx context.Context) error {
		repository, err := i.client.repository(ctx, ociScheme+i.String())
		if err != nil {
			return err
		}
		return operation(ctx, repository)
	}))
}

// ErrNoImage says that the registry has no such image, or none for the architecture.
var ErrNoImage = errors.New("no such image")

// Found is the image for one platform, as a registry has it.
type Found struct {
	// Descriptor is that of the Manifest.
	Descriptor ocispec.Descriptor
	Manifest   ocispec.Manifest
	Config     ocispec.Image
}

// Find returns the image for Linux on an architecture.
func (i *Image) Find(ctx context.Context, arch string) (found Found, _ error) {
	err := i.do(ctx, func(ctx context.Context, repository *orasremote.Repository) error {
		descriptor, listed, err := fetchManifest(ctx, repository, i.reference.Reference)
		isWanted := func(d ocispec.Descriptor) bool {
			return d.Platform != nil && d.Platform.OS == "linux" && d.Platform.Architecture == arch
		}
		if at := slices.IndexFunc(listed.Manifests, isWanted); err == nil && at >= 0 {
			descriptor, listed, err = fetchManifest(ctx, repository, listed.Manifests[at].Digest.String())
		}
		switch config := listed.Config; {
		case errors.Is(err, errdef.ErrNotFound):
			return ErrNoImage
		case err != nil:
			return err
		case config.Digest.Validate() != nil || config.Size > maxImageConfig:
			return fmt.Errorf("%w for linux/%s", ErrNoImage, arch)
		}
		text, err := content.FetchAll(ctx, repository.Blobs(), listed.Config)
		if err != nil {
			return err
		}
		found = Found{Descriptor: descriptor, Manifest: listed.Manifest}
		if json.Unmarshal(text, &found.Config) != nil || found.Config.OS != "linux" || found.Config.Architecture != arch {
			return fmt.Errorf("%w for linux/%s", ErrNoImage, arch)
		}
		isInvalid := func(layer ocispec.Descriptor) bool { return layer.Digest.Validate() != nil }
		if len(found.Config.RootFS.DiffIDs) != len(listed.Layers) || slices.ContainsFunc(listed.Layers, isInvalid) {
			return errors.New("its manifest and its configuration do not agree on its layers")
		}
		return nil
	})
	return found, err
}

// Download writes a blob of the image's repository, and verifies it. restart returns where to, and is called for each attempt.
func (i *Image) Download(ctx context.Context, blob ocispec.Descriptor, restart func() (io.Writer, error)) error {
	return i.do(ctx, func(ctx context.Context, repository *orasremote.Repository) error {
		to, err := restart()
		if err != nil {
			return err
		}
		body, err := repository.Blobs().Fetch(ctx, blob)
		if err != nil {
			return err
		}
		defer body.Close()
		verified := content.NewVerifyReader(body, blob)
		if _, err := io.Copy(to, verified); err != nil {
			return err
		}
		return verified.Verify()
	})
}

// Has reports whether the image's repository has a blob.
func (i *Image) Has(ctx context.Context, blob ocispec.Descriptor) (has bool, _ error) {
	err := i.do(ctx, func(ctx context.Context, repository *orasremote.Repository) (err error) {
		has, err = repository.Blobs().Exists(ctx, blob)
		return err
	})
	return has, err
}

var errNotMounted = errors.New("the registry wants the blob itself")

// Mount asks the registry to share a blob that another of its repositories has, and reports whether it did. A registry may
// refuse that for any reason, so no failure is an error.
func (i *Image) Mount(ctx context.Context, blob ocispec.Descriptor, from string) bool {
	return i.do(ctx, func(ctx context.Context, repository *orasremote.Repository) error {
		return repository.Mount(ctx, blob, from, func() (io.ReadCloser, error) { return nil, errNotMounted })
	}) == nil
}

// Upload sends a blob. restart returns its content from the start, and is called for each attempt.
func (i *Image) Upload(ctx context.Context, blob ocispec.Descriptor, restart func() io.Reader) error {
	return i.do(ctx, func(ctx context.Context, repository *orasremote.Repository) error {
		err := repository.Blobs().Push(ctx, blob, restart())
		// The transport cannot send a streamed body again, so the whole upload is repeated.
		if transient.Is(i.client.explain(err)) {
			return interruption{err}
		}
		return err
	})
}

// UploadManifest sends a manifest without giving it a tag.
func (i *Image) UploadManifest(ctx context.Context, descriptor ocispec.Descriptor, text []byte) error {
	return i.putManifest(ctx, descriptor, text, descriptor.Digest.String())
}

// Tag sends a manifest or an index under the image's tag. That makes the image visible, so it comes after all else.
func (i *Image) Tag(ctx context.Context, descriptor ocispec.Descriptor, text []byte) error {
	return i.putManifest(ctx, descriptor, text, i.reference.Reference)
}

// putManifest writes nothing if the reference has this manifest already, since the registry's tags may be immutable.
func (i *Image) putManifest(ctx context.Context, descriptor ocispec.Descriptor, text []byte, reference string) error {
	return i.do(ctx, func(ctx context.Context, repository *orasremote.Repository) error {
		if present, err := repository.Resolve(ctx, reference); err == nil && present.Digest == descriptor.Digest {
			return nil
		}
		err := repository.PushReference(ctx, descriptor, bytes.NewReader(text), reference)
		if err == nil {
			return nil
		}
		// Another builder of the same image may have come first, or only the answer was lost.
		present, lookUpErr := repository.Resolve(ctx, reference)
		refusal, isRefusal := errors.AsType[*errcode.ErrorResponse](err)
		switch {
		case lookUpErr != nil:
		case present.Digest == descriptor.Digest:
			return nil
		case isRefusal && refusal.StatusCode < http.StatusInternalServerError:
			return fmt.Errorf("the tag has another image, and the registry will not move it; if its tags are immutable, push under a new one: %w", err)
		}
		return err
	})
}
