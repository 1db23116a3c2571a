package extension

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"reflect"
	"strings"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

// firstNumber is above those of all our own resource types. A program's type has this plus its index in the plan.
const firstNumber = 1 << 16

// resourceTypes are the imported ones that are not ours. The program need not declare them:
// each takes its Go type from the first function that mentions it.
type resourceTypes struct {
	indices map[component.Name]int
	goTypes map[int]reflect.Type
	// sealed is set once the imports are bound. Exports are bound concurrently, and only read goTypes.
	sealed bool
}

func (im *Imports) numberResources() {
	im.resources = resourceTypes{indices: map[component.Name]int{}, goTypes: map[int]reflect.Type{}}
	for i, resource := range im.plan.Resources {
		if _, isOurs := im.ours.Resource(resource.Name); resource.Instance == component.None && (!isOurs || im.replaces(resource.Name)) {
			im.resources.indices[resource.Name] = i
		}
	}
}

// isPrograms reports whether a resource type is imported, and not from runner.
func (im *Imports) isPrograms(index int) bool {
	resource := im.plan.Resources[index]
	_, isListed := im.resources.indices[resource.Name]
	return isListed && resource.Instance == component.None
}

// Resource implements [abi.Imports].
func (im *Imports) Resource(name component.Name) (number uint32, found bool) {
	if index, isPrograms := im.resources.indices[name]; isPrograms {
		return uint32(firstNumber + index), true
	}
	return im.ours.Resource(name)
}

// ResourceName implements [abi.Imports].
func (im *Imports) ResourceName(number uint32) string {
	if index := int(number) - firstNumber; index >= 0 && index < len(im.plan.Resources) {
		return im.plan.Resources[index].Name.Item
	}
	return im.ours.ResourceName(number)
}

func (im *Imports) describeResource(index int) (name, goType string) {
	name = im.plan.ResourceName(index)
	switch known := im.resources.goTypes[index]; {
	case im.plan.Resources[index].Instance != component.None:
		return name, "*plugin.Resource"
	case known != nil:
		return name, known.String()
	}
	return name, "*" + strings.ReplaceAll(name, "-", "")
}

// An object is one of the program's values that a guest has a handle to.
type object struct {
	number uint32
	value  reflect.Value
	host   *wasi.Host
}

func (o *object) ResourceType() uint32 { return o.number }

// Drop is called when the guest drops an own, or ends with one.
func (o *object) Drop() {
	log := o.host.Logger()
	if closers := o.host.Closers; closers == nil {
		closeValue(log, o.value)
	} else if o.value.Type().Implements(reflect.TypeFor[io.Closer]()) {
		*closers = append(*closers, func() { closeValue(log, o.value) })
	}
}

// closeValue closes a value if it can be closed, and waits for that. Nobody is there to take an error, so that is logged.
// The closer has a goroutine of its own, so that it cannot end the one that frees a guest.
func closeValue(log *slog.Logger, value reflect.Value) {
	closer, isCloser := reflect.TypeAssert[io.Closer](value)
	if !isCloser || value.IsZero() {
		return
	}
	outcome := make(chan error, 1)
	bug.Go(func() { outcome <- protect("Close", closer.Close) }, func(ended error) { outcome <- ended })
	if err := <-outcome; err != nil {
		log.Warn("closing what a guest held has failed", "type", value.Type().String(), "error", cmp.Or(bug.CheckError(err), err))
	}
}

func (im *Imports) handleCodec(goType reflect.Type, t *component.Type) (*wit.Codec, error) {
	if t.Kind == component.Stream || t.Kind == component.Future {
		return streamCodec(goType, t)
	}
	resource := im.plan.Resources[t.Resource]
	if resource.Instance != component.None && im.GuestResource != nil {
		return im.GuestResource(goType, t)
	}
	name, known := resource.Name.Item, im.resources.goTypes[t.Resource]
	switch {
	case !im.isPrograms(t.Resource):
		return nil, fmt.Errorf("%s is a resource of runner's own, and cannot pass to or from Go", resource.Name)
	case goType.Kind() != reflect.Pointer && goType.Kind() != reflect.Interface:
		return nil, fmt.Errorf("the resource %s needs a pointer or an interface, not %s", name, goType)
	case known != nil && known != goType:
		return nil, fmt.Errorf("the resource %s is a %s in another of the imports, and a %s here", name, known, goType)
	case !im.resources.sealed:
		im.resources.goTypes[t.Resource] = goType
	}
	return &wit.Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			value := from.Resource().(*object).value
			if !value.Type().AssignableTo(goType) { // No import has fixed the type, and two exports disagree.
				panic(fmt.Errorf("the resource %s was given as a %s, and is taken as a %s", name, value.Type(), goType))
			}
			to.Set(value)
		},
		Lower: func(to abi.Value, from reflect.Value) {
			// The value is copied, because from may be an element of a slice that the program changes later.
			to.SetResource(&object{uint32(firstNumber + t.Resource), reflect.ValueOf(from.Interface()), to.Host().(*wasi.Host)})
		},
		Check: refuseNil("the resource " + name),
	}, nil
}

func refuseNil(what string) func(abi.Environment, reflect.Value) error {
	return func(_ abi.Environment, value reflect.Value) error {
		if value.IsNil() {
			return fmt.Errorf("%s is nil", what)
		}
		return nil
	}
}
