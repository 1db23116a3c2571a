package component

import (
	"fmt"
	"slices"
	"strings"
)

// These are the limits on a value's type, as in the specification and in wasmtime.
const (
	maxTypeDepth = 100
	maxValueSize = 1<<28 - 1
)

// How many core values a function passes before it passes a pointer instead.
const (
	MaxFlatParams  = 16
	MaxFlatResults = 1
	// MaxFlatAsyncParams is for a call that is lowered as async.
	MaxFlatAsyncParams = 4
	// MaxCoreValues bounds the parameters, and the results, of any core function that the host calls or provides.
	MaxCoreValues = MaxFlatParams + 1
)

// A Kind is a kind of value type.
type Kind uint8

// The kinds, of which those up to String are in the order of their opcodes.
const (
	Bool Kind = iota
	S8
	U8
	S16
	U16
	S32
	U32
	S64
	U64
	F32
	F64
	Char
	String
	List
	Record
	Tuple
	Variant
	Enum
	Option
	Result
	Flags
	Own
	Borrow
	Stream
	Future
)

func (k Kind) String() string {
	return strings.Fields("bool s8 u8 s16 u16 s32 u32 s64 u64 f32 f64 char string " +
		"list record tuple variant enum option result flags own borrow stream future")[k]
}

// A Type is a value type with its layout in the canonical ABI. It never changes once its plan is complete.
type Type struct {
	Kind Kind
	// Elems holds the element of a list, stream or future, the fields of a record or tuple, or the payload
	// of each case of a variant, enum, option or result, with nil for none.
	Elems []*Type
	// Labels names the fields of a record, the cases of a variant or enum, or flags.
	Labels []string
	// Resource is what a handle refers to. In a plan it indexes [Plan.Resources].
	Resource int
	// Name is for people. It is empty unless the type has Labels, and the component imports or exports it under one name.
	Name string

	Size, Align uint32
	// Flat has a letter of a [Signature] for each core value. It is cut off after
	// one more than [MaxFlatParams].
	Flat string
	// Offsets locates each field of a record or tuple.
	Offsets []Offset
	// DiscriminantSize and PayloadOffset lay out a type that has cases.
	DiscriminantSize, PayloadOffset uint32

	depth int
	// These describe the handles in it, at any depth. resourceLimit is one more than the highest Resource.
	hasBorrow     bool
	resourceLimit int
}

// An Offset is where a field starts, in memory and among core values.
type Offset struct{ Bytes, Flat uint32 }

// NewType returns a type with its layout worked out. It panics if the type is invalid.
func NewType(kind Kind, elems []*Type, labels []string, resource int) *Type {
	if len(elems) == 0 {
		elems = nil // as in a stored plan
	}
	t := &Type{Kind: kind, Elems: elems, Labels: labels, Resource: resource, Align: 1}
	if kind == Own || kind == Borrow {
		t.hasBorrow, t.resourceLimit = kind == Borrow, resource+1
	}
	for _, elem := range elems {
		if elem != nil {
			t.depth = max(t.depth, elem.depth+1)
			t.hasBorrow, t.resourceLimit = t.hasBorrow || elem.hasBorrow, max(t.resourceLimit, elem.resourceLimit)
		}
	}
	t.checkShape()
	switch kind {
	case Record, Tuple:
		t.layOutRecord()
	case Variant, Enum, Option, Result:
		t.layOutVariant()
	case String, List:
		t.Size, t.Align, t.Flat = 8, 4, "ii"
	case Flags:
		t.layOutScalar(bytesForBits(len(labels)), "i")
	case Bool, S8, U8:
		t.layOutScalar(1, "i")
	case S16, U16:
		t.layOutScalar(2, "i")
	case S64, U64:
		t.layOutScalar(8, "I")
	case F32:
		t.layOutScalar(4, "f")
	case F64:
		t.layOutScalar(8, "F")
	default:
		t.layOutScalar(4, "i")
	}
	return t
}

// checkShape refuses a type that the canonical ABI cannot work with.
func (t *Type) checkShape() {
	const maxFlags = 32
	isChannel := t.Kind == Stream || t.Kind == Future
	switch {
	case t.depth > maxTypeDepth:
		refuse("a type is nested more than %d deep", maxTypeDepth)
	case t.Kind > Future, t.Resource < 0,
		(t.Kind == List || isChannel) && len(t.Elems) != 1,
		(t.Kind == List || t.Kind == Record || t.Kind == Tuple) && slices.Contains(t.Elems, nil),
		t.Kind == Flags && len(t.Labels) > maxFlags:
		invalid("a type is malformed")
	case isChannel: // wasmtime 48 does not check this.
		t.withoutBorrows("a " + t.Kind.String())
	}
}

// withoutBorrows returns t, and refuses it if it contains a borrow. It checks the types of values that outlive a call,
// which a borrowed handle must not.
func (t *Type) withoutBorrows(where string) *Type {
	if t.hasBorrow {
		invalid(where + " cannot contain a `borrow` type")
	}
	return t
}

func bytesForBits(bits int) uint32 {
	switch {
	case bits <= 8:
		return 1
	case bits <= 16:
		return 2
	}
	return 4
}

func alignTo(offset, alignment uint32) uint32 { return (offset + alignment - 1) &^ (alignment - 1) }

func (t *Type) layOutScalar(size uint32, flat string) { t.Size, t.Align, t.Flat = size, size, flat }

func (t *Type) grow(size uint32) {
	if size > maxValueSize {
		refuse("a type's values are larger than %d MiB", (maxValueSize+1)>>20)
	}
	t.Size = size
}

func cutFlat(flat string) string { return flat[:min(len(flat), MaxFlatParams+1)] }

func (t *Type) layOutRecord() {
	t.Offsets = make([]Offset, len(t.Elems))
	for i, field := range t.Elems {
		t.Offsets[i] = Offset{alignTo(t.Size, field.Align), uint32(len(t.Flat))}
		t.grow(t.Offsets[i].Bytes + field.Size)
		t.Align = max(t.Align, field.Align)
		t.Flat = cutFlat(t.Flat + field.Flat)
	}
	t.grow(alignTo(t.Size, t.Align))
}

func (t *Type) layOutVariant() {
	var payloadSize uint32
	var flat []byte
	for _, payload := range t.Elems {
		if payload == nil {
			continue
		}
		payloadSize, t.Align = max(payloadSize, payload.Size), max(t.Align, payload.Align)
		for i := range len(payload.Flat) {
			if i < len(flat) {
				flat[i] = join(flat[i], payload.Flat[i])
			} else {
				flat = append(flat, payload.Flat[i])
			}
		}
	}
	switch cases := len(t.Elems); {
	case cases <= 1<<8:
		t.DiscriminantSize = 1
	case cases <= 1<<16:
		t.DiscriminantSize = 2
	default:
		t.DiscriminantSize = 4
	}
	t.PayloadOffset = alignTo(t.DiscriminantSize, t.Align)
	t.Align = max(t.Align, t.DiscriminantSize)
	t.grow(alignTo(t.PayloadOffset+payloadSize, t.Align))
	t.Flat = cutFlat("i" + string(flat))
}

// join returns the core type that can carry either of two.
func join(a, b byte) byte {
	switch {
	case a == b:
		return a
	case a == 'i' && b == 'f', a == 'f' && b == 'i':
		return 'i'
	}
	return 'I'
}

// A FuncType has its parameters, and its result if there is one, as tuples.
type FuncType struct {
	Params, Results *Type
	Async           bool
	// ParamNames are for people, and have spaces between them. It is empty for a function of runner's own.
	ParamNames string
}

// A Signature is a core function's type: its parameters, a ">" and its results.
// i and I are the integers of 32 and 64 bits, f and F the floats, and ? is any other.
type Signature string

// NoValues is the signature of a function with neither parameters nor results.
const NoValues Signature = ">"

// Params returns the letters of the parameters.
func (s Signature) Params() string { return string(s[:strings.IndexByte(string(s), '>')]) }

// Results returns the letters of the results.
func (s Signature) Results() string { return string(s[len(s.Params())+1:]) }

// IsCallable reports whether a call in either direction can cross between the host and such a function.
func (s Signature) IsCallable() bool {
	params, results, isFunction := strings.Cut(string(s), ">")
	return isFunction && max(len(params), len(results)) <= MaxCoreValues && strings.Trim(params+results, "iIfF") == ""
}

func (s Signature) String() string {
	spell := func(letters string) string {
		names := strings.NewReplacer("i", "i32 ", "I", "i64 ", "f", "f32 ", "F", "f64 ", "?", "other ")
		return "(" + strings.TrimSpace(names.Replace(letters)) + ")"
	}
	return spell(s.Params()) + " -> " + spell(s.Results())
}

func flatOrPointer(t *Type, maxFlat int) string {
	if len(t.Flat) > maxFlat {
		return "i"
	}
	return t.Flat
}

// lifted returns the signature of the core function that implements a function of this type.
func (f FuncType) lifted(o Options) Signature {
	if o.Async {
		return Signature(flatOrPointer(f.Params, MaxFlatParams) + ">i")
	}
	return Signature(flatOrPointer(f.Params, MaxFlatParams) + ">" + flatOrPointer(f.Results, MaxFlatResults))
}

// lowered returns the signature through which core code calls a function of this type.
func (f FuncType) lowered(o Options) Signature {
	if o.Async {
		return Signature(flatOrPointer(f.Params, MaxFlatAsyncParams) + flatOrPointer(f.Results, 0) + ">i")
	}
	if len(f.Results.Flat) > MaxFlatResults {
		return Signature(flatOrPointer(f.Params, MaxFlatParams) + "i>")
	}
	return f.lifted(o)
}

// Describe spells the type much as WIT does, with the resources that name gives.
// It leaves out what is nested deeply or runs long.
func (f FuncType) Describe(name func(resource int) string) string {
	const levels = 4
	text := "func(" + describeAll(f.Params.Elems, levels, name) + ")"
	if f.Async {
		text = "async " + text
	}
	if len(f.Results.Elems) > 0 {
		text += " -> " + describeAll(f.Results.Elems, levels, name)
	}
	return text
}

func describeAll(types []*Type, levels int, name func(int) string) string {
	const shown = 6
	var parts []string
	for _, t := range types[:min(len(types), shown)] {
		parts = append(parts, t.describe(levels, name))
	}
	if len(types) > shown {
		parts = append(parts, "...")
	}
	return strings.Join(parts, ", ")
}

func (t *Type) describe(levels int, name func(int) string) string {
	switch {
	case t == nil:
		return "_"
	case t.Kind == Own || t.Kind == Borrow:
		return fmt.Sprintf("%s<%s>", t.Kind, name(t.Resource))
	case t.Kind <= String || levels == 0:
		return t.Kind.String()
	case len(t.Labels) > 0:
		return fmt.Sprintf("%s of %d {%.40s, ...}", t.Kind, len(t.Labels), t.Labels[0])
	case t.Kind == Option:
		return fmt.Sprintf("option<%s>", t.Elems[1].describe(levels-1, name))
	}
	return fmt.Sprintf("%s<%s>", t.Kind, describeAll(t.Elems, levels-1, name))
}
