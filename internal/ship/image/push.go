package image

import (
	"bytes"
	"context"
	"io"

	"github.com/runner/runner/internal/ship/remote"
)

// maxTransfers bounds the layers that are being compressed or sent at once.
const maxTransfers = 4

// Push sends what the registry lacks of the image, and then sets the tag. known is read and added to.
func (i *Image) Push(ctx context.Context, to *remote.Image, known *KnownBlobs, progress Progress) error {
	i.learnFromTag(ctx, to, known)
	defer known.save()
	err := i.eachLayer(ctx, maxTransfers, func(ctx context.Context, l *layer) error {
		status, err := l.push(ctx, to, known, progress)
		if err == nil {
			known.add(l, to)
			progress.Done(status, l.about, l.blob.Size)
		}
		return err
	})
	if err != nil {
		return err
	}
	d := i.describe()
	for n, config := range d.configs {
		has, err := to.Has(ctx, config.Descriptor)
		if err == nil && !has {
			err = to.Upload(ctx, config.Descriptor, func() io.Reader { return bytes.NewReader(config.text) })
		}
		if manifest := d.manifests[n]; err == nil && manifest.Digest != d.top.Digest {
			err = to.UploadManifest(ctx, manifest.Descriptor, manifest.text)
		}
		if err != nil {
			return err
		}
	}
	return to.Tag(ctx, d.top.Descriptor, d.top.text)
}

// learnFromTag recognises layers in the image that the tag has now, so that a builder with an empty cache need not compress them
// either. That only saves work, so a failure is left for the push to report.
func (i *Image) learnFromTag(ctx context.Context, to *remote.Image, known *KnownBlobs) {
	for _, p := range i.platforms {
		found, _ := to.Find(ctx, p.arch)
		for n, blob := range found.Manifest.Layers {
			if blob.Annotations[compressorAnnotation] == compressor() && n < len(found.Config.RootFS.DiffIDs) {
				known.suggest(found.Config.RootFS.DiffIDs[n], blob)
			}
		}
	}
}

// push gets a layer's blob into the repository in the cheapest way that works, and says which that was.
func (l *layer) push(ctx context.Context, to *remote.Image, known *KnownBlobs, progress Progress) (status string, _ error) {
	holders := known.recognize(l, to)
	if l.blob.Digest == "" {
		if err := l.materialize(ctx); err != nil {
			return "", err
		}
	}
	if has, err := to.Has(ctx, l.blob); has || err != nil {
		return "present", err
	}
	for _, repository := range holders {
		if to.Mount(ctx, l.blob, repository) {
			return "mounted", nil
		}
	}
	if err := l.materialize(ctx); err != nil {
		return "", err
	}
	restart, done := progress.Transfer(l.about, l.blob.Size)
	defer done()
	return "pushed", to.Upload(ctx, l.blob, func() io.Reader { return io.TeeReader(l.content(), restart()) })
}
