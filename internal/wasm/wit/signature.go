package wit

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
)

var (
	unitType    = reflect.TypeFor[Unit]()
	errorType   = reflect.TypeFor[error]()
	contextType = reflect.TypeFor[context.Context]()
)

// A Signature is a Go function's type, joined to a component function's. It serves calls in
// both directions: LiftArgs and LowerResults answer a guest, and LowerArgs and LiftResult call one.
type Signature struct {
	binder *Binder
	params []parameter
	// result is the codec of the value that the Go function returns, or nil if it returns none.
	result     *Codec
	resultType reflect.Type
	// hasError says that the Go function's last result is an error. If splitsResult is set, that error stands for the
	// err side of the component function's result. Otherwise it can only fail the call.
	hasError, splitsResult bool
	// errType is what [Fallible] has said of one of our own functions.
	errType reflect.Type
}

type parameter struct {
	goType reflect.Type
	// codec is nil for the host or the context, which the guest does not pass.
	codec *Codec
	field int
	// isOurBorrow marks the commonest parameter of our own functions, for which nothing is allocated.
	isOurBorrow bool
}

// Import joins an embedder's function to one that a guest imports. It may take a [context.Context].
func (b *Binder) Import(fn reflect.Type, t component.FuncType) (*Signature, error) {
	s := &Signature{binder: b}
	return s, b.explain(t, attempt(func() {
		s.bindParams(fn, contextType, t.Params)
		s.bindResults(fn, t.Results)
	}))
}

// Export joins a function type, which must take a context first and return an error last, to one of a guest's.
func (b *Binder) Export(fn reflect.Type, t component.FuncType) (*Signature, error) {
	s := &Signature{binder: b}
	return s, b.explain(t, attempt(func() {
		if _, hasError := resultsOf(fn); fn.NumIn() == 0 || fn.In(0) != contextType || !hasError {
			refuse("%s must take a context.Context first and return an error last", spellGo(fn))
		}
		s.bindParams(fn, contextType, t.Params)
		s.bindResults(fn, t.Results)
		if s.splitsResult && Holds(t.Results.Elems[0].Elems[1], isHandle) {
			refuse("an error cannot hold a resource or a stream, so the result needs a struct")
		}
	}))
}

// explain adds to a mismatch the function's WIT type, and a Go signature that would fit.
func (b *Binder) explain(t component.FuncType, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w\n\tits WIT type is: %s\n\tthis would fit:  %s", err, b.SpellInFull(t), b.Suggest(t))
}

// Holds reports whether a type, which may be nil, or any type within it matches.
func Holds(t *component.Type, matches func(*component.Type) bool) bool {
	seen := map[*component.Type]bool{nil: true} // Written out, a type can be exponentially large.
	var visit func(*component.Type) bool
	visit = func(t *component.Type) bool {
		if seen[t] {
			return false
		}
		seen[t] = true
		return matches(t) || slices.ContainsFunc(t.Elems, visit)
	}
	return visit(t)
}

// bindParams joins fn's parameters to the fields of tuple. The first parameter of the type given has no field: the
// caller of LiftArgs supplies it.
func (s *Signature) bindParams(fn, given reflect.Type, tuple *component.Type) {
	count := 0
	for goType := range fn.Ins() {
		p := parameter{goType: goType, field: count}
		if goType != given || count < len(s.params) {
			if count < len(tuple.Elems) {
				p.codec = s.binder.codec(goType, tuple.Elems[count])
				p.isOurBorrow = s.binder == &ownBinder && tuple.Elems[count].Kind == component.Borrow
			}
			count++
		}
		s.params = append(s.params, p)
	}
	if fn.IsVariadic() {
		refuse("%s is variadic", spellGo(fn))
	}
	if count != len(tuple.Elems) {
		refuse("%s has %d parameters besides its context, and the component has %d", spellGo(fn), count, len(tuple.Elems))
	}
}

// resultsOf returns the type of a function's first result, or Unit, and whether an error comes last.
func resultsOf(fn reflect.Type) (value reflect.Type, hasError bool) {
	values := fn.NumOut()
	if hasError = values > 0 && fn.Out(values-1) == errorType; hasError {
		values--
	}
	switch values {
	case 0:
		return unitType, hasError
	case 1:
		return fn.Out(0), hasError
	}
	refuse("%s returns more than one value and an error", spellGo(fn))
	return nil, false
}

func (s *Signature) bindResults(fn reflect.Type, tuple *component.Type) {
	s.resultType, s.hasError = resultsOf(fn)
	var t *component.Type
	if len(tuple.Elems) > 0 {
		t = tuple.Elems[0]
	}
	if t != nil && t.Kind == component.Result && s.hasError {
		fits := func(t *component.Type) bool { return attempt(func() { s.binder.codec(s.resultType, t) }) == nil }
		if s.splitsResult = fits(t.Elems[0]) || !fits(t); s.splitsResult {
			t = t.Elems[0]
		}
	}
	if c := s.binder.codec(s.resultType, t); t != nil {
		s.result = c
	}
}

// TakesContext reports whether an embedder's function has a parameter for one.
func (s *Signature) TakesContext() bool {
	return slices.ContainsFunc(s.params, func(p parameter) bool { return p.codec == nil })
}

// LiftArgs appends a guest's arguments to args. given is the host or the context.
func (s *Signature) LiftArgs(args []reflect.Value, given reflect.Value, params abi.Value) []reflect.Value {
	for i := range s.params {
		switch p := &s.params[i]; {
		case p.codec == nil:
			args = append(args, given)
		case p.isOurBorrow:
			args = append(args, reflect.ValueOf(params.Field(p.field).Resource()))
		default:
			value := reflect.New(p.goType).Elem()
			p.codec.Lift(params.Field(p.field), value)
			args = append(args, value)
		}
	}
	return args
}

// LowerResults gives the guest what a function has returned, or traps.
func (s *Signature) LowerResults(results abi.Value, out []reflect.Value) {
	var err error
	if s.hasError {
		err, _ = out[len(out)-1].Interface().(error)
	}
	if err != nil && !s.splitsResult {
		panic(err)
	}
	if len(results.Type.Elems) == 0 {
		return
	}
	to := results.Field(0)
	if s.splitsResult {
		to = to.SetCase(boolToInt(err != nil))
	}
	if err != nil {
		s.lowerError(to, err)
	} else if s.result != nil {
		s.binder.lower(s.result, to, out[0])
	}
}

// lower lowers a host function's result. It checks an embedder's value first, and traps if that is invalid.
func (b *Binder) lower(c *Codec, to abi.Value, value reflect.Value) {
	if b != &ownBinder {
		if err := c.check(to.Host(), value); err != nil {
			panic(fmt.Errorf("a host function's result is invalid: %w", err))
		}
	}
	c.Lower(to, value)
}

// CheckArgs returns why a call's arguments cannot be lowered, if they cannot.
func (s *Signature) CheckArgs(host abi.Environment, args []reflect.Value) error {
	for i := range s.params {
		if p := &s.params[i]; p.codec != nil {
			if err := p.codec.check(host, args[i]); err != nil {
				return fmt.Errorf("argument %d: %w", p.field+1, err)
			}
		}
	}
	return nil
}

// LowerArgs writes a call's arguments into the guest. They must have passed CheckArgs.
func (s *Signature) LowerArgs(params abi.Value, args []reflect.Value) {
	for i := range s.params {
		if p := &s.params[i]; p.codec != nil {
			p.codec.Lower(params.Field(p.field), args[i])
		}
	}
}

// LiftResult reads a call's result into value, if the Go function returns one. If the guest has returned the err side
// of a result that stands for a Go error, it returns that instead.
func (s *Signature) LiftResult(results abi.Value, value reflect.Value) *Failure {
	if len(results.Type.Elems) == 0 {
		return nil
	}
	from := results.Field(0)
	if s.splitsResult {
		var side int
		if side, from = from.Case(); side == 1 {
			return &Failure{from.Detach(), s.binder}
		}
	}
	if s.result != nil {
		s.result.Lift(from, value)
	}
	return nil
}
