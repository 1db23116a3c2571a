package image

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/atomicfile"
	"github.com/runner/runner/internal/ship/remote"
)

const (
	knownBlobsFile = "layers.json"
	// These keep the file small. A blob that is forgotten is only compressed again.
	maxKnownBlobs, maxHolders = 1000, 3
)

// KnownBlobs remembers what each layer compresses to, and which repositories have it. With that, a push need not compress a
// layer to find that the registry has it, and can have it mounted from another repository. It is safe for concurrent use.
//
// It is kept in the cache, and is only a hint: the registry is always asked, and a file that is lost or damaged costs time.
type KnownBlobs struct {
	folder string

	mu sync.Mutex
	// blobs are in order of their last use, latest first.
	blobs []knownBlob
	// suggested has the blobs that the registry of this push has for some layers, by their diffIDs.
	suggested map[digest.Digest]ocispec.Descriptor
}

type knownBlob struct {
	DiffID     digest.Digest `json:"diffID"`
	Compressor string        `json:"compressor"`
	Digest     digest.Digest `json:"digest"`
	Size       int64         `json:"size"`
	// Holders are the repositories that it was last pushed to, as HOST/NAME.
	Holders []string `json:"holders"`
}

// KnownBlobsIn reads what a cache knows.
func KnownBlobsIn(disk *cache.Disk) *KnownBlobs {
	k := &KnownBlobs{folder: filepath.Join(disk.Dir(), cache.Format)}
	if text, err := os.ReadFile(filepath.Join(k.folder, knownBlobsFile)); err != nil || json.Unmarshal(text, &k.blobs) != nil {
		k.blobs = nil
	}
	k.blobs = slices.DeleteFunc(k.blobs, func(b knownBlob) bool { return b.Compressor != compressor() || b.Digest.Validate() != nil })
	return k
}

// save ignores a cache that cannot be written. Of two builds that save at once, one loses its hints.
func (k *KnownBlobs) save() {
	k.mu.Lock()
	defer k.mu.Unlock()
	_ = atomicfile.Write(k.folder, func(file *os.File) (string, error) {
		return knownBlobsFile, json.NewEncoder(file).Encode(k.blobs[:min(len(k.blobs), maxKnownBlobs)])
	})
}

// indexOf is called with k.mu held.
func (k *KnownBlobs) indexOf(diffID digest.Digest) int {
	return slices.IndexFunc(k.blobs, func(b knownBlob) bool { return b.DiffID == diffID })
}

// suggest notes a blob that a registry says is ours. It counts only if nothing else is known of the layer.
func (k *KnownBlobs) suggest(diffID digest.Digest, blob ocispec.Descriptor) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.suggested == nil {
		k.suggested = map[digest.Digest]ocispec.Descriptor{}
	}
	k.suggested[diffID] = blob
}

// recognize sets a layer's blob if that is known. It returns the other repositories of a registry that may have it.
func (k *KnownBlobs) recognize(l *layer, in *remote.Image) (holders []string) {
	host, name := in.Repository()
	if l.base != nil {
		if baseHost, baseName := l.base.Repository(); baseHost == host {
			return []string{baseName}
		}
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	at := k.indexOf(l.diffID)
	if suggested, isSuggested := k.suggested[l.diffID]; at < 0 && isSuggested && l.compressed == nil {
		l.setBlob(suggested.Digest, suggested.Size)
	}
	if at < 0 {
		return nil
	}
	if l.compressed == nil {
		l.setBlob(k.blobs[at].Digest, k.blobs[at].Size)
	}
	for _, holder := range k.blobs[at].Holders {
		if repository, isHere := strings.CutPrefix(holder, host+"/"); isHere && repository != name {
			holders = append(holders, repository)
		}
	}
	return holders
}

// add notes that a repository has a layer's blob. What only a registry has said is not kept, so that it cannot reach an image
// for another registry.
func (k *KnownBlobs) add(l *layer, in *remote.Image) {
	host, name := in.Repository()
	k.mu.Lock()
	defer k.mu.Unlock()
	holder, at := host+"/"+name, k.indexOf(l.diffID)
	if l.base != nil || at < 0 && l.compressed == nil {
		return
	}
	holders := []string{holder}
	if at >= 0 {
		holders = append(holders, slices.DeleteFunc(k.blobs[at].Holders, func(other string) bool { return other == holder })...)
		k.blobs = slices.Delete(k.blobs, at, at+1)
	}
	k.blobs = slices.Insert(k.blobs, 0, knownBlob{l.diffID, compressor(), l.blob.Digest, l.blob.Size, holders[:min(len(holders), maxHolders)]})
}
