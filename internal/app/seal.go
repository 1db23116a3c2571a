package app

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/pelletier/go-toml/v2"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/native/artifact"
)

const sealVersion = 1

// A seal lists the modules of an image. Its server loads them from the cache by their hashes, so it needs no source.
type seal struct {
	Version int            `toml:"version"`
	Modules []sealedModule `toml:"module"`
}

type sealedModule struct {
	Name string `toml:"name"`
	// Hash is the BLAKE3 of the module's source.
	Hash artifact.Hash `toml:"hash"`
	// Source is set if the image has kept the module's file, which is then loaded like any other. It starts at the seal's folder.
	Source string `toml:"source,omitempty"`
}

// readSeal returns nil unless the settings name a seal. A seal is never found by itself, because it can name any code in the cache.
func (r *reading) readSeal() (*seal, error) {
	path := SealFile.In(r.app.Settings)
	if path == "" {
		return nil, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	var s seal
	err = toml.Unmarshal(text, &s)
	isIncomplete := func(m sealedModule) bool { return m.Name == "" || m.Hash == artifact.Hash{} }
	switch {
	case s.Version > sealVersion:
		return nil, fmt.Errorf("%s: is version %d, and this runner reads up to version %d; use the runner that the image came with", path, s.Version, sealVersion)
	case err != nil || s.Version != sealVersion || slices.ContainsFunc(s.Modules, isIncomplete):
		return nil, fmt.Errorf("%s: is not as `runner image` wrote it; pull the image again, or build it again", path)
	}
	for i, m := range s.Modules {
		if m.Source != "" {
			s.Modules[i].Source = setting.From(filepath.Dir(path), m.Source)
		}
	}
	return &s, nil
}

// applySeal adds a seal's modules. A manifest has named its own already, and the seal only says where their code is.
func (r *reading) applySeal(sources []Source, s *seal) []Source {
	if s == nil {
		return sources
	}
	for _, m := range s.Modules {
		sealed := Source{Name: m.Name, Path: m.Source}
		if m.Source == "" {
			sealed.Path, sealed.Hash = m.Name, new(cache.Hash(m.Hash))
		}
		if r.manifest == nil {
			sources = append(sources, sealed)
		} else if at := slices.IndexFunc(sources, func(source Source) bool { return source.Name == m.Name }); at >= 0 {
			sealed.Route = sources[at].Route
			sources[at] = sealed
		}
	}
	return sources
}
