package link

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/internal/host/p2"
	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/services"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// A registry is everything that the host provides to components. It implements [abi.Imports].
type registry struct {
	versions   []wasi.Version // newest first
	interfaces map[string]wasi.Interface
	bound      sync.Map // by component.Name. Binding on first use keeps start-up short.
}

var provided = sync.OnceValue(func() *registry {
	r := &registry{versions: []wasi.Version{p3.Version(), p2.Version()}, interfaces: map[string]wasi.Interface{}}
	for _, version := range r.versions {
		for _, i := range version.Interfaces {
			r.interfaces[i.Name] = i
		}
	}
	for _, i := range services.Interfaces() {
		r.interfaces[i.Name] = i
	}
	return r
})

// Prepare does ahead of time what the first [Link] would have to.
func Prepare() { provided() }

// series returns a version's name up to its patch number, such as "@0.2.".
func series(v wasi.Version) string { return v.Name[:strings.LastIndexByte(v.Name, '.')+1] }

// canonical gives any release, and the one candidate that is accepted, the version that the host's interfaces go by.
func (r *registry) canonical(name string) string {
	for _, version := range r.versions {
		base, patch, found := strings.Cut(name, series(version))
		patch, _, _ = strings.Cut(patch, "+")
		isRelease := patch != "" && strings.Trim(patch, "0123456789") == ""
		if found && (isRelease || version.Candidate != "" && series(version)+patch == version.Candidate) && !strings.Contains(name, "#") {
			return base + version.Name
		}
	}
	return name
}

func (r *registry) Func(name component.Name) *abi.Func {
	name.Interface = r.canonical(name.Interface)
	bound, known := r.bound.Load(name)
	if !known {
		fn := r.interfaces[name.Interface].Functions[name.Item]
		if fn == nil {
			return nil
		}
		bound, _ = r.bound.LoadOrStore(name, wit.Bind[*wasi.Host](fn))
	}
	return bound.(*abi.Func)
}

func (r *registry) Resource(name component.Name) (number uint32, found bool) {
	number, found = r.interfaces[r.canonical(name.Interface)].Resources[name.Item]
	return number, found
}

func (r *registry) ResourceName(number uint32) string {
	for _, i := range r.interfaces {
		for name, candidate := range i.Resources {
			if candidate == number {
				return name
			}
		}
	}
	return "unknown"
}

// resourceNames has a name for each of our resource types, at its number.
func (r *registry) resourceNames() (names []component.Name) {
	for _, i := range r.interfaces {
		for item, number := range i.Resources {
			names = append(names, make([]component.Name, max(int(number)+1-len(names), 0))...)
			names[number] = component.Name{Interface: i.Name, Item: item}
		}
	}
	return names
}

// Interfaces returns every interface that the host provides to components, in order of name.
func Interfaces() (list []wasi.Interface) {
	for _, name := range slices.Sorted(maps.Keys(provided().interfaces)) {
		list = append(list, provided().interfaces[name])
	}
	return list
}
