package wit

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

// lowerError sets the payload of a result's err side, or traps with err if that cannot carry it.
func (s *Signature) lowerError(to abi.Value, err error) {
	switch b := s.binder; {
	case b == &ownBinder:
		lowerOurError(to, err, s.errType)
	case to.Type == nil:
	case to.Type.Kind == component.String:
		to.SetText(err.Error())
	case !b.lowerFirstThatFits(to, err):
		panic(fmt.Errorf("a host function's error does not fit %s: %w", b.SpellType(to.Type), err))
	}
}

// lowerOurError lowers the payload of an [Error] from one of runner's own functions. Any other error traps.
func lowerOurError(to abi.Value, err error, errType reflect.Type) {
	known, ok := errors.AsType[Error](err)
	if !ok {
		panic(err)
	}
	if to.Type == nil {
		return // One function may serve two versions of an interface, of which only one says why it failed.
	}
	value := known.Payload()
	if name, isCase := value.(Case); isCase {
		setNamedCase(to, string(name))
		return
	}
	if value == nil {
		value = Unit{}
	}
	if reflect.TypeOf(value) != errType {
		panic(fmt.Errorf("wit: a function that fails with %v failed with %T: %w", errType, value, err))
	}
	use{errType, component.Own}.codec().Lower(to, reflect.ValueOf(value))
}

func setNamedCase(to abi.Value, name string) {
	if index := slices.Index(to.Type.Labels, name); index >= 0 {
		to.SetCase(index)
	} else {
		to.SetCase(caseIndex(to.Type.Labels, "other")).SetCase(0)
	}
}

// lowerFirstThatFits lowers the first error in err's tree whose Go type fits the guest's, and reports whether there was
// one. It searches in the order of [errors.As].
func (b *Binder) lowerFirstThatFits(to abi.Value, err error) (found bool) {
	if err == nil {
		return false
	}
	var fromGuest *Failure // Another guest's error needs no Go type in between.
	if holder, ok := err.(interface{ As(any) bool }); ok && holder.As(&fromGuest) && fromGuest.Payload.CopyTo(to) {
		return true
	}
	value := reflect.ValueOf(err)
	if !isHandle(to.Type) {
		value = reflect.Indirect(value)
	}
	var c *Codec
	if value.IsValid() && attempt(func() { c = b.codec(value.Type(), to.Type) }) == nil {
		b.lower(c, to, value)
		return true
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return slices.ContainsFunc(joined.Unwrap(), func(part error) bool { return b.lowerFirstThatFits(to, part) })
	}
	return b.lowerFirstThatFits(to, errors.Unwrap(err))
}

// A Failure is the err side of a result that a guest has returned.
type Failure struct {
	Payload abi.Detached
	binder  *Binder
}

// Error lets a *Failure be the target of any error's As method, which may pass it on to [errors.As].
func (*Failure) Error() string { return "a guest has returned an error" }

// As lifts the payload into what target points to, and reports whether it could. That type must fit the payload, or be
// a pointer to one that does. A target for a *Failure gets f itself.
func (f *Failure) As(target any) bool {
	if whole, wantsWhole := target.(**Failure); wantsWhole {
		*whole = f
		return true
	}
	payload, to := f.Payload.Value(), reflect.ValueOf(target)
	if payload.Type == nil || to.Kind() != reflect.Pointer || to.IsNil() {
		return false
	}
	goType := to.Type().Elem()
	var c *Codec
	if attempt(func() { c = f.binder.codec(goType, payload.Type) }) != nil &&
		attempt(func() { c = f.binder.optional(goType, payload.Type) }) != nil {
		return false
	}
	value := reflect.New(goType).Elem()
	c.Lift(payload, value)
	to.Elem().Set(value)
	return true
}
