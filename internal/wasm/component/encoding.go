package component

import (
	"encoding/binary"
	"errors"
)

// A stored plan is its fields in order. Numbers are varints and lists start with
// their length. A string or type is written out where it first appears, and is
// its number after that. Equal plans give equal bytes, which gob does not promise.
//
// One method describes each struct for both directions. A change to any of them
// is a change to the artifact's version.
type coder struct {
	in   *reader // nil when encoding
	text string  // what in reads, so that names need no copies of their own
	out  []byte

	strings seen[string]
	types   seen[*Type]
}

// seen numbers strings or types from 1, in the order in which they were coded.
type seen[T comparable] struct {
	list    []T
	numbers map[T]int
}

// Encode returns the plan as it is stored.
func (p *Plan) Encode() []byte {
	c := &coder{}
	c.plan(p)
	return c.out
}

// DecodePlan is the inverse of [Plan.Encode].
func DecodePlan(stored []byte) (_ *Plan, err error) {
	defer func() {
		if err != nil {
			err = errors.New("the link plan is damaged")
		}
	}()
	defer catch(&err)
	p, c := &Plan{}, &coder{in: newReader(stored), text: string(stored)}
	c.plan(p)
	c.in.finish()
	return p, nil
}

func number[T ~int | ~uint8](c *coder, n *T) {
	if c.in != nil {
		*n = T(c.in.u32() + None)
	} else {
		c.out = binary.AppendUvarint(c.out, uint64(int(*n)-None))
	}
}

func (c *coder) ints(numbers ...*int) {
	for _, n := range numbers {
		number(c, n)
	}
}

func (c *coder) int(n *int) { number(c, n) }

func (c *coder) bool(b *bool) {
	n := 0
	if *b {
		n = 1
	}
	c.int(&n)
	if c.in != nil {
		*b = n == 1
	}
}

func list[T any](c *coder, items *[]T, code func(*T)) {
	length := len(*items)
	c.int(&length)
	if c.in != nil && length != 0 {
		if length < 0 || length > len(c.in.rest()) {
			c.in.malformed("a list is too long")
		}
		*items = make([]T, length)
	}
	for i := range *items {
		code(&(*items)[i])
	}
}

// shared codes a value that may occur many times. The zero value is coded as 0, a new value as None followed by the
// value in full, and a repeated value as its number.
func shared[T comparable](c *coder, s *seen[T], value *T, inFull func()) {
	var zero T
	n := s.numbers[*value]
	if n == 0 && *value != zero {
		n = None
	}
	c.int(&n)
	switch {
	case n == None:
		inFull()
		s.list = append(s.list, *value)
		if c.in == nil {
			if s.numbers == nil {
				s.numbers = map[T]int{}
			}
			s.numbers[*value] = len(s.list)
		}
	case n > len(s.list):
		c.in.malformed("an unknown reference")
	case n > 0 && c.in != nil:
		*value = s.list[n-1]
	}
}

func (c *coder) string(text *string) {
	shared(c, &c.strings, text, func() {
		if c.in != nil {
			size := len(c.in.take(c.in.u32()))
			*text = c.text[c.in.at-size : c.in.at]
		} else {
			c.out = appendName(c.out, *text)
		}
	})
}

func (c *coder) valueType(t **Type) {
	shared(c, &c.types, t, func() {
		var fields Type
		if c.in == nil {
			fields = **t
		}
		number(c, &fields.Kind)
		list(c, &fields.Elems, c.valueType)
		list(c, &fields.Labels, c.string)
		c.int(&fields.Resource)
		c.string(&fields.Name)
		if c.in != nil {
			*t = NewType(fields.Kind, fields.Elems, fields.Labels, fields.Resource)
			(*t).Name = fields.Name
		}
	})
}

func (c *coder) funcType(f *FuncType) {
	c.valueType(&f.Params)
	c.valueType(&f.Results)
	c.bool(&f.Async)
	c.string(&f.ParamNames)
}

func (c *coder) name(n *Name) {
	c.string(&n.Interface)
	c.string(&n.Item)
}

func (c *coder) options(o *Options) {
	number(c, &o.Encoding)
	c.ints(&o.Memory, &o.Realloc, &o.PostReturn, &o.Callback)
	c.bool(&o.Async)
	c.bool(&o.Cancellable)
}

func (c *coder) plan(p *Plan) {
	list(c, &p.Steps, func(s *Step) {
		c.ints(&s.Module, &s.Instance)
		list(c, &s.Args, c.int)
	})
	list(c, &p.Externs, func(e *Extern) {
		c.ints(&e.Step, &e.Builtin)
		c.string(&e.Name)
	})
	list(c, &p.Memories, c.int)
	list(c, &p.Builtins, func(b *Builtin) {
		number(c, &b.Op)
		c.ints(&b.Instance, &b.Target)
		c.options(&b.Options)
		c.string((*string)(&b.Signature))
		c.valueType(&b.Type)
	})
	list(c, &p.Lifts, func(l *Lift) {
		c.ints(&l.Instance, &l.Core)
		c.funcType(&l.Type)
		c.options(&l.Options)
	})
	list(c, &p.Parents, c.int)
	list(c, &p.Stores, c.int)
	list(c, &p.Resources, func(r *Resource) {
		c.name(&r.Name)
		c.ints(&r.Instance, &r.Destructor)
	})
	list(c, &p.Imports, func(i *Import) {
		c.name(&i.Name)
		c.funcType(&i.Type)
	})
	list(c, &p.Exports, func(e *Export) {
		c.name(&e.Name)
		c.int(&e.Lift)
	})
}
