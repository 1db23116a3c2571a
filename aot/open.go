package aot

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
)

// content is an artifact that may be trusted: a [cache.Entry], or bytes in memory.
type content interface {
	artifact.Content
	File() *os.File
}

type inMemory struct {
	*bytes.Reader
	data []byte
}

func contentOf(data []byte) inMemory { return inMemory{bytes.NewReader(data), data} }

// Slice lets [artifact.Span.Read] avoid a copy.
func (m inMemory) Slice(offset, size int64) []byte { return m.data[offset:][:size] }

func (inMemory) File() *os.File { return nil }

// An unloadable error says that an artifact passed its checksum and still cannot be loaded. Compiling again may help.
type unloadable struct{ error }

func (e unloadable) Unwrap() error { return e.error }

// code is a source's loaded artifact, with the parts that it holds on to.
type code struct {
	artifact.Loaded
	key      cache.Key
	parts    []*part
	cleanUps []func()
}

func (c *code) close() {
	for _, cleanUp := range slices.Backward(c.cleanUps) {
		cleanUp()
	}
}

// A partSource returns a loaded part, and the function that lets go of it.
type partSource func(artifact.Part, variant) (_ *part, release func(), _ error)

// runtime returns the wasmtime engine for one compiler's code. It returns nil if the code is for another architecture,
// whose artifacts are read but not loaded.
func (e *Engine) runtime(winch bool) *capi.Engine {
	if e.target.arch != thisArchitecture {
		return nil
	}
	return e.runtimes.get(winch)
}

// open loads an artifact, and gets the parts that it names from getPart.
func (e *Engine) open(from content, getPart partSource) (_ *code, err error) {
	manifest, err := artifact.Read(from)
	if err != nil {
		return nil, unloadable{err}
	}
	at := slices.IndexFunc(e.runnable, func(v variant) bool { return v.fingerprint == manifest.Fingerprint })
	if at < 0 {
		return nil, unloadable{fmt.Errorf("the artifact has fingerprint %q, and this engine has %q", manifest.Fingerprint, e.target.fingerprint)}
	}
	c := &code{Loaded: artifact.Loaded{Manifest: manifest, Engine: e.runtime(manifest.Winch), MaxStack: e.maxStack}}
	if c.Engine != nil {
		if err := c.Engine.CheckPool(manifest.Needs); err != nil {
			return nil, err
		}
	}
	modules, err := c.openModules(from, e.runnable[at].forParts(manifest.Winch), getPart)
	if err == nil {
		err = c.link(from, modules)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// openModules loads the artifact's core modules. It gets the parts concurrently, since each may have to be verified or
// compiled.
func (c *code) openModules(from content, ofParts variant, getPart partSource) ([]*capi.Module, error) {
	needed := c.Parts()
	c.parts = make([]*part, len(needed))
	releases := slices.Repeat([]func(){func() {}}, len(needed))
	var work errgroup.Group
	for i := range needed {
		work.Go(bug.Guard(func() error {
			loaded, release, err := getPart(needed[i], ofParts)
			if err == nil {
				c.parts[i], releases[i] = loaded, release
			}
			return err
		}))
	}
	modules := make([]*capi.Module, len(c.Modules))
	var err error
	for i, module := range c.Modules {
		if module.Part == nil && err == nil {
			if modules[i], err = openModule(c.Engine, from, module.Span); err == nil {
				c.cleanUps = append(c.cleanUps, modules[i].Close)
			}
		}
	}
	partErr := work.Wait()
	c.cleanUps = append(c.cleanUps, releases...)
	if err != nil || partErr != nil {
		return nil, cmp.Or(err, partErr)
	}
	for i, module := range c.Modules {
		if module.Part != nil {
			modules[i] = c.parts[slices.Index(needed, *module.Part)].module
		}
	}
	return modules, nil
}

func openModule(engine *capi.Engine, from content, span artifact.Span) (*capi.Module, error) {
	if engine == nil {
		return &capi.Module{}, nil
	}
	if file := from.File(); file != nil && span.Offset == 0 {
		// Mapping fails on a noexec mount, without /proc, or under perf; a copy still works.
		if module, err := engine.Map(file); err == nil {
			return module, nil
		}
	}
	native, err := span.Read(from)
	if err != nil {
		return nil, unloadable{err}
	}
	module, err := engine.Load(native)
	switch {
	case err == nil:
		return module, nil
	case strings.Contains(err.Error(), "pooling allocator"): // Compiling again would change nothing.
		return nil, fmt.Errorf("%w: %w", capi.ErrUnfit, err)
	}
	return nil, unloadable{err}
}

func (c *code) link(from content, modules []*capi.Module) error {
	if !c.Component {
		if len(modules) != 1 {
			return unloadable{errors.New("the artifact has no code")}
		}
		c.Core = modules[0]
		return nil
	}
	stored, err := c.Plan.Read(from)
	if err == nil {
		c.LinkPlan, err = component.DecodePlan(stored)
	}
	if err != nil {
		return unloadable{err}
	}
	if c.Engine == nil {
		return nil
	}
	if c.Program, err = c.Engine.NewProgram(c.LinkPlan, modules); err != nil {
		return err
	}
	c.cleanUps = append(c.cleanUps, c.Program.Close)
	return nil
}
