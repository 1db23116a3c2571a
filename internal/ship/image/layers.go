package image

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"path"
	"slices"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/fileset"
)

const (
	// maxLayers stays below the limits of registries and of overlay file systems, which start at about 125.
	maxLayers = 99
	// mergedLayers is how many take the small ones. With several, an edit to one small module changes only a part of them.
	mergedLayers = 16
)

// appLayers returns the layers that are the same on every architecture: those of files, and that of the settings.
func (s Spec) appLayers() (files []*layer, settings *layer, _ error) {
	hashes := s.Targets[0].Code.Hashes
	for _, m := range s.App.App.Modules {
		if slices.ContainsFunc(s.Targets, func(t Target) bool { return t.Code.Hashes[m] != hashes[m] }) {
			return nil, nil, fmt.Errorf("%s: has changed while the image was being built; build it again", m.Source)
		}
		if s.KeepsSources {
			var source fileset.Copy
			source.AddFileAs(app.SourcePath(m), m.Path)
			files = append(files, s.layerOf("source of "+m.Name, &source))
		}
	}
	slices.SortFunc(files, func(a, b *layer) int { return cmp.Compare(a.about, b.about) })
	for _, group := range s.App.Files {
		files = append(files, s.layerOf("files in "+path.Dir(slices.Min(group.Folders())+"/"), group))
	}
	seal, err := s.App.Seal(hashes, s.KeepsSources)
	settings = &layer{about: "settings", files: []file{fileOf(path.Join(appFolder, app.PackedSeal), seal)}}
	for name, text := range s.App.Settings {
		settings.files = append(settings.files, fileOf(path.Join(appFolder, name), text))
	}
	return files, settings, err
}

func (s Spec) layerOf(about string, group *fileset.Copy) *layer {
	l := &layer{about: about}
	for _, folder := range group.Folders() {
		l.files = append(l.files, file{path: path.Join(appFolder, folder)})
	}
	left, _ := os.Stat(s.Leave)
	for _, name := range group.Files() {
		info, err := os.Stat(group.Origin(name))
		if err == nil && os.SameFile(info, left) {
			continue
		} else if err == nil {
			l.weight += info.Size()
		}
		l.files = append(l.files, file{path: path.Join(appFolder, name), open: func() (io.ReadCloser, int64, error) {
			content, info, err := group.Open(name)
			if content == nil {
				return nil, 0, err
			}
			return content, info.Size(), nil
		}})
	}
	return l
}

// withinLimit returns at most limit layers. The largest stay as they are. Each of the others is merged into one of a few, chosen
// by what it holds, so that it goes to the same one in the next build.
func withinLimit(layers []*layer, limit int) ([]*layer, error) {
	if len(layers) <= limit {
		return layers, nil
	}
	if limit < 1 {
		return nil, fmt.Errorf("the base image leaves no room for the app within %d layers", maxLayers)
	}
	merged := make([]*layer, min(mergedLayers, (limit+1)/2))
	for i := range merged {
		merged[i] = &layer{about: fmt.Sprint("small files ", i)}
	}
	largestFirst := slices.SortedStableFunc(slices.Values(layers), func(a, b *layer) int { return cmp.Compare(b.weight, a.weight) })
	kept := largestFirst[:limit-len(merged)]
	for _, small := range largestFirst[len(kept):] {
		hash := fnv.New32a()
		_, _ = io.WriteString(hash, small.about)
		into := merged[hash.Sum32()%uint32(len(merged))]
		into.files = append(into.files, small.files...)
	}
	layers = slices.DeleteFunc(slices.Clone(layers), func(l *layer) bool { return !slices.Contains(kept, l) })
	return append(layers, slices.DeleteFunc(merged, func(l *layer) bool { return l.files == nil })...), nil
}
