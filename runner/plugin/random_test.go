package plugin_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/runner/plugin"
)

// A fit is one of the Go types for a component type, as the package's documentation has them.
type fit struct {
	goType reflect.Type
	// fill sets a zero value to a random one.
	fill func(reflect.Value)
}

func fitOf[T any](value func() T) fit {
	return fit{reflect.TypeFor[T](), func(to reflect.Value) { to.Set(reflect.ValueOf(value())) }}
}

func randomPrimitive(r *rand.Rand, kind component.Kind) fit {
	float := func() float64 { return wittest.Pick(r, r.NormFloat64(), math.Inf(-1), math.MaxFloat32) }
	return []fit{
		fitOf(func() bool { return r.IntN(2) == 0 }),
		fitOf(func() int8 { return int8(r.Uint64()) }), fitOf(func() uint8 { return uint8(r.Uint64()) }),
		fitOf(func() int16 { return int16(r.Uint64()) }), fitOf(func() uint16 { return uint16(r.Uint64()) }),
		fitOf(func() int32 { return int32(r.Uint64()) }), fitOf(r.Uint32),
		fitOf(func() int64 { return int64(r.Uint64()) }), fitOf(r.Uint64),
		fitOf(func() float32 { return float32(float()) }), fitOf(float),
		fitOf(func() rune { return []rune(wittest.Text(r, 1))[0] }),
		fitOf(func() string { return wittest.Text(r, r.IntN(6)) }),
	}[kind]
}

// structOf puts the fields in any order if they have labels, and fills those that are chosen.
func structOf(r *rand.Rand, labels []string, parts []fit, chosen func() []int) fit {
	fields, places := make([]reflect.StructField, len(parts)), r.Perm(len(parts))
	for i, part := range parts {
		field := reflect.StructField{Name: fmt.Sprint("Field", i), Type: part.goType}
		switch {
		case labels == nil:
			places[i] = i
		case r.IntN(2) == 0:
			field.Tag = reflect.StructTag(fmt.Sprintf("wit:%q", labels[i]))
		default:
			field.Name = strings.ToUpper(strings.ReplaceAll(labels[i], "-", ""))
		}
		fields[places[i]] = field
	}
	return fit{reflect.StructOf(fields), func(to reflect.Value) {
		for _, i := range chosen() {
			parts[i].fill(to.Field(places[i]))
		}
	}}
}

func present(r *rand.Rand, payload *component.Type) fit {
	if payload == nil {
		return fitOf(func() bool { return true })
	}
	elem := randomFit(r, payload)
	return fit{reflect.PointerTo(elem.goType), func(to reflect.Value) {
		to.Set(reflect.New(elem.goType))
		elem.fill(to.Elem())
	}}
}

func randomFit(r *rand.Rand, t *component.Type) fit {
	each := func(elems []*component.Type, of func(*rand.Rand, *component.Type) fit) (parts []fit) {
		for _, elem := range elems {
			parts = append(parts, of(r, elem))
		}
		return parts
	}
	count := max(len(t.Elems), len(t.Labels))
	one, all := func() []int { return []int{r.IntN(count)} }, func() []int { return r.Perm(count) }
	switch t.Kind {
	case component.List:
		elem := randomFit(r, t.Elems[0])
		return fit{reflect.SliceOf(elem.goType), func(to reflect.Value) {
			n := 1 + r.IntN(3) // An empty list may come back as nil or not.
			to.Set(reflect.MakeSlice(to.Type(), n, n))
			for i := range n {
				elem.fill(to.Index(i))
			}
		}}
	case component.Record, component.Tuple:
		return structOf(r, t.Labels, each(t.Elems, randomFit), all)
	case component.Variant:
		return structOf(r, t.Labels, each(t.Elems, present), one)
	case component.Result:
		return structOf(r, []string{"ok", "err"}, each(t.Elems, present), one)
	case component.Option:
		some := present(r, t.Elems[1])
		return fit{some.goType, func(to reflect.Value) { wittest.Pick(r, some.fill, func(reflect.Value) {})(to) }}
	case component.Enum:
		return wittest.Pick(r, fitOf(func() string { return wittest.Pick(r, t.Labels...) }), fitOf(func() int { return r.IntN(count) }))
	case component.Flags:
		bools := structOf(r, t.Labels, each(make([]*component.Type, count), present), func() []int { return all()[:r.IntN(count+1)] })
		return wittest.Pick(r, bools, fitOf(func() uint32 { return r.Uint32() >> (32 - count) }))
	}
	return randomPrimitive(r, t.Kind)
}

// Each value goes from Go to a guest, on to a host function, back to the guest, and back to Go.
func TestRandomValuesOfRandomTypesComeBackUnchanged(t *testing.T) {
	kinds := map[component.Kind]bool{}
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		typ := wittest.RandomType(r, 3)
		kinds[typ.Kind] = true
		f := randomFit(r, typ)
		var seen any
		one := []reflect.Type{f.goType}
		pass := reflect.MakeFunc(reflect.FuncOf(one, one, false), func(args []reflect.Value) []reflect.Value {
			seen = args[0].Interface()
			return args
		})
		path := writeText(t, wittest.Forwarder(typ, wittest.Pick(r, "utf8", "utf16", "latin1+utf16")))
		p, err := plugin.Load(t.Context(), loader, path, plugin.Config{Imports: imports{"pass": pass.Interface()}})
		forward := reflect.New(reflect.FuncOf([]reflect.Type{reflect.TypeFor[ctx](), f.goType}, append(one, reflect.TypeFor[error]()), false))
		if err == nil {
			err = errors.Join(p.Bind("forward", forward.Interface()), p.Bind("forward", reflect.New(p.Exports()[0].Type).Interface()))
		}
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for range 8 {
			sent := reflect.New(f.goType).Elem()
			f.fill(sent)
			out := forward.Elem().Call([]reflect.Value{reflect.ValueOf(t.Context()), sent})
			if !out[1].IsNil() || !reflect.DeepEqual(seen, sent.Interface()) || !reflect.DeepEqual(out[0].Interface(), seen) {
				t.Fatalf("seed %d: sent %#v, the host saw %#v, and %#v came back with %v", seed, sent, seen, out[0], out[1])
			}
		}
		p.Close()
	}
	for kind := component.List; kind <= component.Flags; kind++ {
		if !kinds[kind] {
			t.Errorf("no %s was tried", kind)
		}
	}
}
