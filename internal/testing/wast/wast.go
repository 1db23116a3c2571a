// Package wast runs the Component Model's test scripts through the same compiler, stored plan and canonical ABI that
// serve requests.
//
// [Run] parses a script into directives and carries them out in a session, which owns the script's modules and
// instances and frees them at its end. Each instance has a host, with the imports that wasmtime's scripts expect. A
// directive fails by panicking, and the script goes on with the next. Nothing is skipped: a directive that this
// package cannot run is a failure. An expected trap or refusal must also have the expected cause; causes.go pairs
// wasmtime's words with runner's. At the end, each instance is rewound and given its calls again.
package wast

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

var limits = abi.Limits{HostHandles: 1 << 16, GuestHandles: 1 << 16, Waitables: 1 << 16, Stacks: abi.MaxStacks, CallBytes: 256 << 20}

// A failure is the panic that ends a directive.
type failure struct{ error }

func fail(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

func must[T any](value T, err error) T {
	if err != nil {
		fail("%w", err)
	}
	return value
}

func attempt(do func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r
		default:
			panic(r)
		}
	}()
	do()
	return nil
}

// A session is the state of one script. The latest definition and instance are also under "".
type session struct {
	loader      *aot.Loader
	splitting   component.Splitting
	drops       drops
	definitions map[string]*artifact.Loaded
	instances   map[string]*host
	recordings  []*recording
	cleanUps    []func()
}

// Run returns a script's failures, each starting with its line. A script that passes
// runs a second time, with every core module that allows it split.
func Run(engine *aot.Engine, script string) (failures []error) {
	directives, err := parse(script)
	if err != nil {
		return []error{err}
	}
	if failures = newSession(engine, component.SplitLarge).runAll(directives); failures != nil {
		return failures
	}
	for _, failure := range newSession(engine, component.SplitAll).runAll(directives) {
		failures = append(failures, fmt.Errorf("%w (with its modules split)", failure))
	}
	return failures
}

func (s *session) runAll(directives []node) (failures []error) {
	defer s.close()
	for _, directive := range directives {
		if err := attempt(func() { s.run(directive) }); err != nil {
			failures = append(failures, fmt.Errorf("line %d: %w", directive.line, err))
		}
	}
	for _, r := range s.recordings {
		if err := r.replay(); err != nil {
			failures = append(failures, err)
		}
	}
	return failures
}

func newSession(engine *aot.Engine, splitting component.Splitting) *session {
	return &session{
		loader: aot.NewLoader(engine, nil), splitting: splitting,
		definitions: map[string]*artifact.Loaded{}, instances: map[string]*host{},
	}
}

func (s *session) close() {
	for _, cleanUp := range slices.Backward(s.cleanUps) {
		cleanUp()
	}
}

func (s *session) run(n node) {
	switch n.head() {
	case "component":
		s.component(n)
	case "invoke":
		must(s.invoke(n))
	case "assert_return":
		_, export := s.export(n.at(1))
		if got, want := must(s.invoke(n.at(1))), tupleOf(export.Results, n.from(2)); !reflect.DeepEqual(got, want) {
			fail("got %.300s, want %.300s", fmt.Sprint(got), fmt.Sprint(want))
		}
	case "assert_trap":
		wantTrap(s.act(n.at(1)), n.at(2).text())
	case "assert_invalid", "assert_malformed":
		_, err := s.compile(n.at(1))
		wantInvalid(err, n.at(2).text())
	case "assert_unlinkable":
		plan := must(s.compile(n.at(1))).LinkPlan
		if _, err := abi.Link(plan, &host{plan: plan}); err == nil {
			fail("it linked, and should have failed with %s", n.at(2).source)
		}
	default:
		fail("the directive %.40q is not supported", n.head())
	}
}

func identifier(n node) string {
	if strings.HasPrefix(n.source, "$") {
		return n.source
	}
	return ""
}

// component runs a directive that defines or instantiates a component. It first forgets the latest definition or
// instance, so that after a failure no later assertion passes on an earlier one.
func (s *session) component(n node) {
	remember := func(name node, instance *host) { s.instances[""], s.instances[identifier(name)] = instance, instance }
	switch n.at(1).source {
	case "definition":
		name := identifier(n.at(2))
		s.definitions[""], s.definitions[name] = nil, nil
		s.definitions[name] = must(s.compile(n))
		s.definitions[""] = s.definitions[name]
	case "instance":
		remember(n.at(2), nil)
		remember(n.at(2), must(s.instantiate(s.definitions[identifier(n.at(3))])))
	default:
		remember(n.at(1), nil)
		remember(n.at(1), must(s.instantiate(must(s.compile(n)))))
	}
}

func (s *session) compile(n node) (*artifact.Loaded, error) {
	source := n.source
	if n.at(1).source == "definition" {
		source = strings.Replace(source, "definition", "", 1)
	}
	if at := slices.IndexFunc(n.children, func(child node) bool { return child.source == "quote" }); at >= 0 {
		source = "(" + n.head()
		for _, part := range n.from(at + 1) {
			source += " " + part.text()
		}
		source += ")"
	}
	module, err := s.load(source)
	if err != nil {
		return nil, err
	}
	s.cleanUps = append(s.cleanUps, module.Close)
	if !artifact.Of(module).Component {
		fail("a core module compiled, and only components are run")
	}
	return artifact.Of(module), nil
}

// load compiles a source. It goes through a temporary file, because only a loader splits modules.
func (s *session) load(source string) (*aot.Module, error) {
	file := must(os.CreateTemp("", "*.wat"))
	defer os.Remove(file.Name())
	defer file.Close()
	must(file.WriteString(source))
	module, err := s.loader.Load(artifact.WithSplitting(context.Background(), s.splitting), file.Name())
	return module, errors.Unwrap(err) // Without the file's name.
}

// instantiate makes an instance, and returns an error only for a trap. Any other problem fails the directive.
func (s *session) instantiate(loaded *artifact.Loaded) (*host, error) {
	if loaded == nil {
		fail("there is no such definition")
	}
	h := &host{plan: loaded.LinkPlan, drops: &s.drops}
	linked := must(abi.Link(h.plan, h))
	core := must(loaded.Engine.NewStore(h, must(capi.NewBudget(loaded.Needs, 0, loaded.MaxStack))))
	s.cleanUps = append(s.cleanUps, core.Close)
	h.store = linked.NewStore(core, h, limits)
	s.cleanUps = append(s.cleanUps, h.store.DropAll)
	if err := core.Instantiate(loaded.Program, capi.RunStartFunctions); err != nil {
		return h, err
	}
	if h.recording = record(h, core, loaded); h.recording != nil {
		s.recordings = append(s.recordings, h.recording)
	}
	return h, nil
}

type export struct {
	component.FuncType
	lift int
	args []node
}

func (s *session) export(invoke node) (*host, export) {
	if invoke.head() != "invoke" {
		fail("the action %.40q is not supported", invoke.head())
	}
	instance, name := s.instances[identifier(invoke.at(1))], 1
	if identifier(invoke.at(1)) != "" {
		name++
	}
	if instance == nil {
		fail("there is no instance")
	}
	at := slices.IndexFunc(instance.plan.Exports, func(e component.Export) bool { return e.Name.String() == invoke.at(name).text() })
	if at < 0 {
		fail("there is no function %s", invoke.at(name).source)
	}
	lift := instance.plan.Exports[at].Lift
	return instance, export{instance.plan.Lifts[lift].Type, lift, invoke.from(name + 1)}
}

// invoke returns results or a trap.
func (s *session) invoke(n node) (results any, trap error) {
	instance, f := s.export(n)
	args := tupleOf(f.Params, f.args)
	call := func() (results any, trap error) {
		trap = instance.store.Call(f.lift, func(params abi.Value) { write(params, args) }, func(v abi.Value) { results = read(v) })
		return results, trap
	}
	if results, trap = call(); instance.recording != nil {
		instance.recording.calls = append(instance.recording.calls, recordedCall{n.line, call, results, trap != nil})
	}
	return results, trap
}

// act instantiates a component or invokes a function, and returns the trap if there is one.
func (s *session) act(n node) (trap error) {
	if n.head() == "component" {
		_, trap = s.instantiate(must(s.compile(n)))
	} else {
		_, trap = s.invoke(n)
	}
	return trap
}
