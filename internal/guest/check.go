package guest

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/component"
	"github.com/runner/runner/internal/wasi/link"
)

// fullMemories is how many memories may each reach the limit. More than that share as much.
const fullMemories = 16

const noHandler = "neither wasi:http/handler@0.3.x nor wasi:http/incoming-handler@0.2.x"

// ErrNoStart reports a core module that can be neither served nor run.
var ErrNoStart = errors.New("no handler: a core module must export _start and speak CGI; " +
	"if it is meant to be a component, finish it with `wasm-tools component new`")

// A checked guest has all that it needs to be instantiated.
type checked struct {
	*artifact.Loaded
	linked *link.Linked // nil for a core module
	// stubs are the functions that a core module imports and the host lacks.
	stubs []component.CoreImport
	// memoryLimit is for each memory; 0 is none.
	memoryLimit int64
}

// Terms decide which modules are accepted.
type Terms struct {
	MaxMemory int64
	// StubImports accepts imports that the host lacks. Calling one traps.
	StubImports bool
}

// Check returns why a module can be neither served nor run, if it cannot.
func Check(loaded *artifact.Loaded, terms Terms) error {
	c, err := check(loaded, terms)
	if err != nil || c.Component && c.isCommand() && c.linked.Handle == component.None {
		return err
	}
	return c.checkServable()
}

func check(loaded *artifact.Loaded, terms Terms) (c checked, err error) {
	c = checked{Loaded: loaded, memoryLimit: max(terms.MaxMemory, 0)}
	if loaded.Component {
		c.linked, err = link.Link(loaded.LinkPlan, artifact.Names(loaded.Exports), terms.StubImports)
	} else {
		c.stubs, err = link.LinkCore(loaded.CoreImports, terms.StubImports)
	}
	if err != nil {
		return c, err
	}
	if !loaded.Component && loaded.Start != "" && loaded.Start != ">" {
		return c, fmt.Errorf("exports _start with the wrong type: it has %s where runner has () -> ()", loaded.Start)
	}
	if err := capi.CheckNeeds(loaded.Needs, false); err != nil {
		return c, err
	}
	return c, c.shareMemory()
}

func (c *checked) shareMemory() error {
	each := ""
	if memories := int64(c.Needs.Memories); memories > fullMemories && c.memoryLimit > 0 {
		c.memoryLimit = max(c.memoryLimit/memories*fullMemories, 1)
		each = fmt.Sprintf(" for each of its %d memories", memories)
	}
	if c.memoryLimit == 0 || c.Needs.MemoryBytes <= uint64(c.memoryLimit) {
		return nil
	}
	return fmt.Errorf("needs %s of memory at start, and the limit is %s%s; raise --max-memory, or max-memory if runner.toml sets it",
		humanize.IBytes(c.Needs.MemoryBytes), humanize.IBytes(uint64(c.memoryLimit)), each)
}

func (c checked) isCommand() bool {
	if c.Component {
		return c.linked.Run != component.None
	}
	return c.Start != ""
}

func (c checked) checkServable() error {
	switch {
	case c.Component && c.linked.Handle != component.None, !c.Component && c.isCommand():
		return capi.CheckNeeds(c.Needs, true)
	case !c.Component:
		return ErrNoStart
	case c.isCommand():
		return errors.New("no handler: it is a command and exports " + noHandler + "; use `runner run`")
	default:
		return errors.New("no handler: it exports " + noHandler)
	}
}
