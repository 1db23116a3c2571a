package remote

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/content"
	orasremote "oras.land/oras-go/v2/registry/remote"

	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/native/artifact"
)

// maxManifests bounds the search through indexes.
const maxManifests = 32

// wasmLayers are the CNCF layout's media type and two older ones.
var wasmLayers = []string{
	"application/wasm", "application/vnd.wasm.content.layer.v1+wasm", "application/vnd.module.wasm.content.layer.v1+wasm",
}

// fullReference expands a name as Docker does. After oci:// the first of several
// parts is always a host, since a host need not have a dot.
func fullReference(reference string) string {
	const dockerHub = "docker.io"
	name, hasScheme := strings.CutPrefix(reference, ociScheme)
	_, err := os.Stat(name)
	isFile := err == nil || strings.IndexAny(name, "./") == 0 || slices.Contains([]string{".wasm", ".wat"}, path.Ext(name))
	if strings.Contains(name, "://") || !hasScheme && isFile {
		return reference
	}
	host, rest, hasSlash := strings.Cut(name, "/")
	if !hasSlash || !hasScheme && !strings.ContainsAny(host, ".:") && host != "localhost" {
		host, rest = dockerHub, name
	}
	if host == "index."+dockerHub {
		host = dockerHub
	}
	if host == dockerHub && !strings.Contains(rest, "/") {
		rest = "library/" + rest
	}
	return ociScheme + host + "/" + rest
}

// A manifest may be an index, which lists others.
type manifest struct {
	ocispec.Manifest
	Manifests []ocispec.Descriptor `json:"manifests"`
}

func fetchManifest(ctx context.Context, repository *orasremote.Repository, reference string) (ocispec.Descriptor, manifest, error) {
	var found manifest
	descriptor, body, err := repository.FetchReference(ctx, reference)
	if err != nil {
		return descriptor, found, err
	}
	defer body.Close()
	if descriptor.Size > maxManifest {
		return descriptor, found, fmt.Errorf("the manifest is larger than %d bytes", maxManifest)
	}
	text, err := content.ReadAll(body, descriptor)
	if err == nil {
		err = json.Unmarshal(text, &found)
	}
	return descriptor, found, err
}

// resolve finds the one Wasm layer that a reference names, searching through indexes, and returns its pin.
func (s Sources) resolve(ctx context.Context, reference string) (lockfile.Pin, error) {
	repository, err := s.Client.repository(ctx, reference)
	if err != nil {
		return lockfile.Pin{}, err
	}
	var layerTypes []string
	queue := []string{repository.Reference.ReferenceOrDefault()}
	for at := 0; at < min(len(queue), maxManifests); at++ {
		descriptor, found, err := fetchManifest(ctx, repository, queue[at])
		if err != nil {
			return lockfile.Pin{}, err
		}
		wasm := slices.DeleteFunc(slices.Clone(found.Layers), func(layer ocispec.Descriptor) bool {
			return !slices.Contains(wasmLayers, layer.MediaType)
		})
		if len(wasm) == 1 {
			return pinLayer(reference, descriptor, wasm[0])
		}
		if len(wasm) > 1 {
			return lockfile.Pin{}, notWasm(repository, fmt.Sprintf("it has %d Wasm layers", len(wasm)))
		}
		for _, layer := range found.Layers {
			layerTypes = append(layerTypes, layer.MediaType)
		}
		slices.SortStableFunc(found.Manifests, func(a, b ocispec.Descriptor) int { return cmp.Compare(rank(a.Platform), rank(b.Platform)) })
		for _, listed := range found.Manifests {
			if listed.Digest.Validate() == nil {
				queue = append(queue, listed.Digest.String())
			}
		}
	}
	if layerTypes == nil {
		return lockfile.Pin{}, notWasm(repository, "it has no layers")
	}
	slices.Sort(layerTypes)
	return lockfile.Pin{}, notWasm(repository, fmt.Sprintf("its layers are of type %.500s", strings.Join(slices.Compact(layerTypes), ", ")))
}

// rank puts components before core modules, and those before what is not marked as Wasm.
func rank(platform *ocispec.Platform) int {
	switch {
	case platform == nil || platform.Architecture != "wasm":
		return 2
	case platform.OS == "wasip1" || platform.OS == "wasi":
		return 1
	}
	return 0
}

func notWasm(repository *orasremote.Repository, found string) error {
	at := repository.Reference
	tag := at.ReferenceOrDefault()
	if at.ValidateReferenceAsDigest() == nil {
		tag = "TAG"
	}
	return fmt.Errorf("not a Wasm artifact: %s, where one of type %s is needed; publish it with `oras push %s/%s:%s app.wasm:%[2]s`",
		found, wasmLayers[0], at.Registry, at.Repository, tag)
}

func pinLayer(reference string, manifest, layer ocispec.Descriptor) (lockfile.Pin, error) {
	encoded, isSHA256 := strings.CutPrefix(string(layer.Digest), "sha256:")
	sum, err := hex.DecodeString(encoded)
	if !isSHA256 || err != nil || len(sum) != sha256.Size {
		return lockfile.Pin{}, fmt.Errorf("the layer's digest %q is not a SHA-256", layer.Digest)
	}
	integrity := artifact.Integrity([sha256.Size]byte(sum))
	return lockfile.Pin{Origin: reference, Digest: manifest.Digest.String(), Integrity: integrity, Size: layer.Size}, nil
}
