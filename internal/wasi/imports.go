package wasi

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/wit"
	"github.com/runner/runner/internal/wrap"
)

// version stands for every 0.2.x: wasmtime links compatible versions to it.
const version = "@0.2.12"

const (
	handlerInterface = "wasi:http/incoming-handler"
	commandInterface = "wasi:cli/run"
)

// An iface is one WIT interface. Its functions are for [wit.Bind].
type iface struct {
	name      string
	resources map[string]uint32
	functions map[string]any
}

type registry struct {
	definitions capi.Definitions
	functions   []func() wit.Func // by ID, bound on first use to keep start-up short
	core        []preview1Func
	byName      map[string]capi.Interface
}

var provided func() *registry

// An initializer would be a cycle: host functions lead back to the registry.
func init() {
	provided = sync.OnceValue(func() *registry {
		r := &registry{byName: map[string]capi.Interface{}, core: preview1Funcs()}
		for _, i := range slices.Concat(
			[]iface{ioErrorInterface(), ioPoll(), ioStreams(), httpTypes(), httpOutgoingHandler(), filesystemTypes(), filesystemPreopens()},
			clocks(), random(), cli(), sockets(), config(),
		) {
			r.add(i)
		}
		for id, f := range r.core {
			r.definitions.Core = append(r.definitions.Core,
				capi.CoreFunc{Module: preview1Module, Name: f.name, Params: f.params, HasResult: f.name != "proc_exit", ID: id})
		}
		return r
	})
}

func (r *registry) add(i iface) {
	defined := capi.Interface{Name: i.name, Resources: i.resources, Functions: make(map[string]int, len(i.functions))}
	for name, fn := range i.functions {
		defined.Functions[name] = len(r.functions)
		r.functions = append(r.functions, sync.OnceValue(func() wit.Func { return wit.Bind[*host](fn) }))
	}
	r.definitions.Interfaces = append(r.definitions.Interfaces, defined)
	r.byName[i.name] = defined
}

var compatibleVersion = regexp.MustCompile(`@0\.2\.[0-9]+(\+.*)?$`)

func canonical(name string) string { return compatibleVersion.ReplaceAllString(name, version) }

// exported returns the name under which a component exports an interface's function.
func exported(m artifact.Manifest, iface, function string) (string, bool) {
	for _, item := range m.Exports {
		if canonical(item.Name) == iface+version && slices.Contains(item.Functions, function) {
			return item.Name, true
		}
	}
	return "", false
}

// IsCommand reports whether `runner run` has something to call.
func IsCommand(m artifact.Manifest) bool {
	if !m.Component {
		return slices.ContainsFunc(m.Exports, func(item capi.Item) bool { return item.Name == "_start" })
	}
	_, ok := exported(m, commandInterface, "run")
	return ok
}

// CheckServable returns why a module cannot answer requests, if it cannot.
func CheckServable(m artifact.Manifest) error {
	if err := CheckImports(m); err != nil {
		return err
	}
	_, handles := exported(m, handlerInterface, "handle")
	switch {
	case handles, !m.Component && IsCommand(m):
		return nil
	case !m.Component:
		return errors.New("no handler: a core module must export _start and speak CGI; " +
			"if it is meant to be a component, finish it with `wasm-tools component new`")
	case IsCommand(m):
		return fmt.Errorf("no handler: it is a command and does not export %s@0.2.x; use `runner run`", handlerInterface)
	default:
		return fmt.Errorf("no handler: it does not export %s@0.2.x", handlerInterface)
	}
}

// CheckImports returns what a module needs that runner does not have.
func CheckImports(m artifact.Manifest) error {
	for _, item := range slices.Concat(m.Imports, m.Exports) {
		if strings.HasPrefix(item.Name, "wasi:") && strings.Contains(item.Name, "@0.3.") {
			return fmt.Errorf("a WASI 0.3 component (it uses %s), which runner does not support; build it for WASI 0.2", item.Name)
		}
	}
	var missing []string
	for _, item := range m.Imports {
		missing = append(missing, provided().lacking(item, m.Component)...)
	}
	const shown = 5
	if len(missing) > shown {
		missing = append(missing[:shown], fmt.Sprintf("and %d more", len(missing)-shown))
	}
	if len(missing) > 0 {
		return fmt.Errorf("imports %s, which runner does not provide", strings.Join(missing, ", "))
	}
	return nil
}

func (r *registry) lacking(item capi.Item, isComponent bool) (missing []string) {
	if !isComponent {
		for _, name := range item.Functions {
			if item.Name != preview1Module || !slices.ContainsFunc(r.core, func(f preview1Func) bool { return f.name == name }) {
				missing = append(missing, item.Name+"."+name)
			}
		}
		return missing
	}
	defined, ok := r.byName[canonical(item.Name)]
	if !ok {
		return []string{item.Name}
	}
	for _, name := range item.Functions {
		if _, ok := defined.Functions[name]; !ok || wrap.IsTwin(name) {
			missing = append(missing, item.Name+"#"+name)
		}
	}
	for _, name := range item.Resources {
		if !r.hasResource(name) {
			missing = append(missing, item.Name+"#"+name)
		}
	}
	return missing
}

// hasResource looks in every interface, because one may use another's resources.
func (r *registry) hasResource(name string) bool {
	return name == "headers" || name == "trailers" || name == "io-error" ||
		slices.ContainsFunc(r.definitions.Interfaces, func(i capi.Interface) bool {
			_, ok := i.Resources[name]
			return ok
		})
}
