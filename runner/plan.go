package runner

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/internal/static"
)

// A plan is what the files and the configuration ask for at one moment.
type plan struct {
	findings
	file configfile.File
	// app is nil without a manifest.
	app     *spin.App
	statics []static.Mount
	// missing names the paths that could not be searched, which only a lenient plan tolerates.
	missing error
}

// Sources returns what a server with this configuration would load, with their
// routes. A source that could not be served there has Err set.
func (c Config) Sources() ([]Source, error) {
	p, err := c.plan(false)
	for i := 0; i < len(p.sources) && p.app == nil; i++ {
		p.sources[i].Route += "/"
	}
	return p.sources, err
}

// plan fails on a missing path or on finding nothing, unless it is lenient.
func (c Config) plan(lenient bool) (p plan, err error) {
	if p.findings, p.missing = search(c.Paths); p.missing != nil && !lenient {
		return p, p.missing
	}
	if p.file, err = configfile.Read(c.File, c.FileIsOptional); err != nil {
		return p, err
	}
	if p.statics, err = p.file.Mounts(c.Static); err == nil && c.Manifest != "" {
		err = p.readManifest(c)
	}
	if err != nil {
		return p, err
	}
	if c.Adjust != nil {
		if p.sources, err = c.Adjust(p.sources); err != nil {
			return p, err
		}
	}
	if p.app != nil {
		return p, nil
	}
	if len(p.sources) == 0 && p.statics == nil && !lenient {
		return p, c.nothingFound()
	}
	p.sources = assignRoutes(p.sources, p.file)
	return p, nil
}

func (c Config) nothingFound() error {
	if len(c.Paths) == 0 {
		return errors.New("no folder or file was named to serve")
	}
	return fmt.Errorf("%s: no .wasm or .wat files here", strings.Join(c.Paths, ", "))
}

// unmatchedTables lists the modules that the file has settings for and that do not exist.
func (p plan) unmatchedTables() []string {
	names := maps.Clone(p.file.Modules)
	for _, source := range p.sources {
		delete(names, source.Name)
	}
	return slices.Sorted(maps.Keys(names))
}
