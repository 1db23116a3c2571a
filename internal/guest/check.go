package guest

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/link"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/component"
)

const noHandler = "neither wasi:http/handler@0.3.x nor wasi:http/incoming-handler@0.2.x"

// ErrNoStart reports a core module that can be neither served nor run.
var ErrNoStart = errors.New("no handler: a core module must export wasi:http/incoming-handler@0.2.x#handle, or export _start and speak CGI; " +
	"if it is meant to be a component, finish it with `wasm-tools component new`")

// ErrOnlyCommand reports a component that can be run and cannot be served.
var ErrOnlyCommand = errors.New("no handler: it is a command and exports " + noHandler +
	"; use `runner run`, or if it speaks CGI serve it with " + mention.Setting(CGI.Name) + " or a manifest's wagi executor")

// A checked guest has all that it needs to be instantiated.
type checked struct {
	*artifact.Loaded
	// plan and linked are nil for a core module that has only preview 1. That has a linker once it is to run, and any
	// other guest has a program.
	plan    *component.Plan
	linked  *link.Linked
	program *capi.Program
	linker  *capi.Linker
	// extras and coreFuncs are as in [link.Core].
	extras    []link.Extra
	coreFuncs []component.CoreFunc
	budget    capi.Budget
	// isCGIComponent says that it is a command component, and is served by running it as a CGI script.
	isCGIComponent bool
	isScheduled    bool
}

// Terms decide which modules are accepted.
type Terms struct {
	MaxMemory int64
	// StubImports accepts imports that the host lacks. Calling one traps.
	StubImports bool
	// CGI serves a command component as a CGI script, as a core module with _start always is.
	CGI bool
	// IsScheduled accepts a module without a handler, if it is a command or takes cron events.
	IsScheduled bool
	// Imports are the functions of a Go program, or nil.
	Imports extension.Functions
	// isPlugin says that any of the guest's functions may be called.
	isPlugin bool
}

// Check returns why a module cannot be served, if it cannot. With [ErrOnlyCommand] it can still be run.
func Check(loaded *artifact.Loaded, terms Terms) error {
	c, err := check(loaded, terms)
	if err != nil {
		return err
	}
	return c.checkServable()
}

// HasEntryPoint reports whether a guest is meant as a handler or a command, whether or not it works as one.
func HasEntryPoint(loaded *artifact.Loaded) bool {
	return loaded.Start != "" || slices.ContainsFunc(loaded.Exports, func(export artifact.Item) bool {
		return strings.HasPrefix(export.Name, "wasi:http/") || strings.HasPrefix(export.Name, link.CommandInterface)
	})
}

func check(loaded *artifact.Loaded, terms Terms) (c checked, err error) {
	c = checked{Loaded: loaded, plan: loaded.LinkPlan, program: loaded.Program, isScheduled: terms.IsScheduled}
	exports := artifact.Names(loaded.Exports)
	ofLinking := link.Terms{StubImports: terms.StubImports, Imports: terms.Imports, IsPlugin: terms.isPlugin}
	if err = link.CheckSpinABI(exports); err == nil && !loaded.Component {
		err = c.linkCore(ofLinking)
	}
	if err == nil && c.plan != nil {
		c.linked, err = link.Link(c.plan, exports, ofLinking)
	}
	if err != nil {
		return c, err
	}
	c.isCGIComponent = terms.CGI && c.Component && c.isCommand()
	if !loaded.Component && !terms.isPlugin && loaded.Start != "" && loaded.Start != component.NoValues {
		return c, fmt.Errorf("exports _start with the wrong type: it has %s where runner has () -> ()", loaded.Start)
	}
	if err := capi.CheckNeeds(loaded.Needs, false); err != nil {
		return c, err
	}
	c.budget, err = capi.NewBudget(loaded.Needs, terms.MaxMemory, loaded.MaxStack)
	return c, err
}

func (c *checked) linkCore(terms link.Terms) error {
	signatures := map[string]component.Signature{}
	for _, export := range c.Exports {
		signatures[export.Name] = export.Signature
	}
	core, err := link.LinkCore(c.CoreImports, signatures, terms)
	c.extras, c.coreFuncs, c.plan = core.Extras, core.Funcs, core.Plan
	return err
}

// prepare makes what a core module needs to run: its program, or without a plan its linker. The caller must call release.
func (c *checked) prepare() (err error) {
	switch {
	case c.Component:
	case c.plan != nil:
		c.program, err = c.Engine.NewProgram(c.plan, []*capi.Module{c.Core})
	case c.extras == nil: // All such modules share one.
		c.linker, err = c.Engine.Linker(preview1())
	default:
		funcs := slices.Clip(preview1().Funcs)
		for _, extra := range c.extras {
			funcs = append(funcs, extra.CoreImport)
		}
		c.linker, err = c.Engine.NewLinker(funcs)
	}
	return err
}

func (c *checked) release() {
	if c.program != c.Program {
		c.program.Close()
	}
	if c.linker != nil && c.extras != nil {
		c.linker.Close()
	}
}

func (c checked) isCommand() bool {
	if c.linked != nil {
		return c.linked.Run != component.None
	}
	return c.Start != ""
}

func (c checked) answersRequests() bool {
	return c.linked != nil && c.linked.Handle != component.None || !c.Component && c.isCommand() || c.isCGIComponent
}

func (c checked) checkServable() error {
	switch {
	case c.answersRequests(), c.isScheduled && (c.takesCronEvents() || c.isCommand()):
		return capi.CheckNeeds(c.Needs, true)
	case c.takesCronEvents():
		return errors.New("no handler: it takes cron events, and has no schedule; give it one in runner.toml, or with a [[trigger.cron]]")
	case c.isScheduled:
		return errors.New("nothing to run on a schedule: it is no command, and exports no handler and no " + link.CronExport + " of Spin's type")
	case !c.Component:
		return ErrNoStart
	case c.isCommand():
		return ErrOnlyCommand
	default:
		return errors.New("no handler: it exports " + noHandler)
	}
}
