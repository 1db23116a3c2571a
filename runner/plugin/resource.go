package plugin

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

var (
	errResourceGone = fmt.Errorf("the resource is %w, or has been given back to the guest", ErrClosed)
	errLentAndGiven = errors.New("a resource is both lent and given away in one call")
)

// A Resource is an object that lives in a guest. Its constructor and its methods are exports, with
// names such as "[constructor]counter" and "[method]counter.add", and a method takes the resource first.
//
// It belongs to the [Instance] that made it. Passing it as an own, and not as a borrow, gives it back for good.
type Resource struct {
	instance *instance
	// handle keeps the instance from being taken for abandoned.
	handle *Instance
	// typ indexes the plan's resources, and rep is the guest's own number for the object.
	typ  int
	rep  uint32
	gone atomic.Bool
	// lentTo is the latest call that has borrowed it. It belongs to the holder of the instance's lock.
	lentTo *call
}

// Close runs the resource's destructor, which is a call like any other. It does nothing if the
// resource or its instance has ended.
func (r *Resource) Close(ctx context.Context) error {
	if r == nil || r.instance == nil || r.gone.Load() || r.instance.hasEnded() {
		return nil
	}
	return newCall(ctx, r.instance, r.handle).run(steps{inGuest: func() error {
		if r.gone.Swap(true) {
			return nil
		}
		return r.instance.guest.Store.DropRep(r.typ, r.rep)
	}})
}

func callOf(host abi.Environment) *call { return host.(*wasi.Host).Caller.(*call) }

func resourceCodec(goType reflect.Type, t *component.Type) (*wit.Codec, error) {
	if goType != reflect.TypeFor[*Resource]() {
		return nil, fmt.Errorf("a resource of the guest's needs a *plugin.Resource, not %s", goType)
	}
	return &wit.Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			from.Charge(int(goType.Elem().Size()))
			c := callOf(from.Host())
			to.Set(reflect.ValueOf(&Resource{instance: c.instance, handle: c.handle, typ: t.Resource, rep: from.Rep()}))
		},
		Lower: func(to abi.Value, from reflect.Value) {
			r, c := from.Interface().(*Resource), callOf(to.Host())
			switch {
			case r.gone.Load(): // The caller has passed it twice in one call.
				panic(errResourceGone)
			case t.Kind == component.Borrow:
				r.lentTo = c
				c.isKnownElsewhere.Store(true)
			case r.lentTo == c:
				panic(errLentAndGiven)
			default:
				r.gone.Store(true)
			}
			to.SetRep(r.rep)
		},
		Check: func(host abi.Environment, value reflect.Value) error {
			switch r := value.Interface().(*Resource); {
			case r == nil:
				return errors.New("the resource is nil")
			case r.instance != callOf(host).instance:
				return errors.New("the resource belongs to another instance")
			case r.typ != t.Resource:
				return errors.New("the resource is of another type")
			case r.gone.Load():
				return errResourceGone
			}
			return nil
		},
	}, nil
}
