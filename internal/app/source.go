package app

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app/lockfile"
)

// A Source is where a module's code comes from.
type Source struct {
	// Name is the path below the served folder without the extension, or the name in a manifest or the lock file.
	Name string
	// Path is the module's file. For a download it is the URL, until someone has set Fetch.
	Path string
	// Route says where the module answers, as it is listed: a prefix with a final slash, its patterns, or "(private)".
	// While [Inputs.Adjust] runs it is the prefix that the source asks for, or empty for its name.
	Route string
	// Integrity, if set, is the SHA-256 that the file must have, in Subresource Integrity form.
	Integrity string
	// Download is set for a module that is not on this machine. Its Size is 0 if that is not known.
	Download *lockfile.Pin
	// Hash is set for a module of a sealed image, which has no file. Path is then its name.
	Hash *cache.Hash
	// Fetch, if set, writes the file when it is missing or differs from Integrity.
	Fetch func(context.Context) error
	// Err, if set, is why the module cannot be served.
	Err error
}

// String returns what messages call the source: its path, or its name if it is a download.
func (s Source) String() string {
	if (s.Fetch != nil || s.Download != nil) && s.Name != "" {
		return s.Name
	}
	return s.Path
}

// Load loads the source's file, fetching it first if that is needed.
func (s Source) Load(ctx context.Context, loader *aot.Loader) (*aot.Module, error) {
	if s.Err != nil {
		return nil, s.Err
	}
	if s.Hash != nil {
		return loader.LoadCached(ctx, s.Name, *s.Hash)
	}
	if s.Fetch == nil && s.Integrity != "" && strings.Contains(s.Path, "://") {
		return nil, fmt.Errorf("%s: must be downloaded from %s, which Config.Adjust has not seen to", s.Name, s.Path)
	}
	if s.Fetch == nil {
		return loader.LoadPinned(ctx, s.Path, s.Integrity)
	}
	name := s.String()
	module, err := loader.LoadAs(ctx, name, s.Path, s.Integrity)
	if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, aot.ErrIntegrity) {
		return module, err
	}
	if err := s.Fetch(ctx); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return loader.LoadAs(ctx, name, s.Path, s.Integrity)
}
