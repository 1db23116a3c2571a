package runner

import (
	"context"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
)

// A Source is a module's file.
type Source struct {
	// Name is the path below the served folder, without the extension.
	Name string
	// Path is a URL for a component that a manifest says to download. Adjust must then set Path and Fetch.
	Path string
	// Route is where the module answers; it defaults to "/" + Name.
	Route string
	// Integrity, if set, is the SHA-256 that the file must have, in
	// Subresource Integrity form.
	Integrity string
	// Fetch, if set, writes the file when it is missing or differs from Integrity.
	// Messages then call the module by its Name. An error from the network is tried again.
	Fetch func(context.Context) error
	// Err, if set, is why the module cannot be served.
	Err error
}

func publicSource(s app.Source) Source {
	return Source{Name: s.Name, Path: s.Path, Route: s.Route, Integrity: s.Integrity, Fetch: s.Fetch, Err: s.Err}
}

func (s Source) internal() app.Source {
	return app.Source{Name: s.Name, Path: s.Path, Route: s.Route, Integrity: s.Integrity, Fetch: s.Fetch, Err: s.Err}
}

// String returns what messages call the source: its path, or its name if it is a download.
func (s Source) String() string { return s.internal().String() }

// Load loads the source's file, fetching it first if that is needed.
func (s Source) Load(ctx context.Context, loader *aot.Loader) (*aot.Module, error) {
	return s.internal().Load(ctx, loader)
}

// Sources returns what a server with this configuration would load, with their
// routes. A source that could not be served there has Err set.
func (c Config) Sources() ([]Source, error) {
	whatIsServed := Config{
		Paths: c.Paths, Manifest: c.Manifest, Static: c.Static, Private: c.Private, Adjust: c.Adjust, File: c.File, FileIsOptional: c.FileIsOptional,
	}
	found, err := whatIsServed.inputs().Read(app.ToCompile)
	if err != nil {
		return nil, app.AsFields().Error(err)
	}
	return convertAll(found.Modules, func(m *app.Module) Source { return publicSource(m.Source) }), nil
}
