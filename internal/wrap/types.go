package wrap

// Opcodes of type definitions.
const (
	opBorrow    = 0x68
	opOwn       = 0x69
	opResult    = 0x6a
	opOption    = 0x6b
	opEnum      = 0x6d
	opFlags     = 0x6e
	opTuple     = 0x6f
	opList      = 0x70
	opVariant   = 0x71
	opRecord    = 0x72
	opString    = 0x73 // the lowest primitive
	opU32       = 0x79
	opU8        = 0x7d
	opFunc      = 0x40
	opComponent = 0x41
	opInstance  = 0x42
	opResource  = 0x3f
)

// Opcodes of the declarations in an instance or component type.
const (
	declType   = 0x01
	declAlias  = 0x02
	declImport = 0x03
	declExport = 0x04
)

const maxTypeDepth = 16

// A valType is a type's index, or the negated opcode of a primitive.
type valType int

const (
	noType  valType = -1
	u8Type  valType = -opU8
	u32Type valType = -opU32
)

// typeDef keeps as much of a definition as rewriting needs.
type typeDef struct {
	op byte
	// parts holds a list's item, a result's two sides, or a function's
	// parameters followed by its result.
	parts    []valType
	instance *instanceType
}

// instanceType is the type of an imported interface.
type instanceType struct {
	types     []typeDef
	functions map[string]int // index in types
	declCount int
	// Where the count of declarations stands, and where the last one ends.
	countStart, countEnd, end int
	imports                   int
}

func (r *reader) valType() valType {
	first := r.byte()
	if first >= 0x40 && first < 0x80 {
		require(first >= opString)
		return -valType(first)
	}
	r.at--
	return valType(r.number())
}

func (r *reader) optionalType() valType {
	if r.present() {
		return r.valType()
	}
	return noType
}

// appendType writes an index as a signed number, which keeps it apart from opcodes.
func appendType(b []byte, t valType) []byte {
	if t < 0 {
		return append(b, byte(-t))
	}
	for ; t >= 0x40; t >>= 7 {
		b = append(b, byte(t)|0x80)
	}
	return append(b, byte(t))
}

func (r *reader) typeDef(depth int) typeDef {
	def := typeDef{op: r.byte()}
	switch def.op {
	case opRecord:
		r.each(func() { r.name(); r.valType() })
	case opVariant:
		r.each(func() { r.name(); r.optionalType(); require(r.byte() == 0) })
	case opList, opOption:
		def.parts = []valType{r.valType()}
	case opTuple:
		r.each(func() { r.valType() })
	case opFlags, opEnum:
		r.each(func() { r.name() })
	case opResult:
		def.parts = []valType{r.optionalType(), r.optionalType()}
	case opOwn, opBorrow:
		r.number()
	case opResource:
		r.byte()
		if r.present() {
			r.number()
		}
	case opFunc:
		r.each(func() { r.name(); def.parts = append(def.parts, r.valType()) })
		def.parts = append(def.parts, r.funcResult())
	case opInstance, opComponent:
		def.instance = r.instanceType(depth + 1)
	default:
		require(def.op >= opString && def.op < 0x80)
	}
	return def
}

func (r *reader) funcResult() valType {
	if none := r.present(); none {
		require(r.byte() == 0)
		return noType
	}
	return r.valType()
}

func (r *reader) instanceType(depth int) *instanceType {
	require(depth <= maxTypeDepth)
	t := &instanceType{functions: map[string]int{}, countStart: r.at}
	t.declCount = r.number()
	t.countEnd = r.at
	for range t.declCount {
		switch decl := r.byte(); decl {
		case declType:
			t.types = append(t.types, r.typeDef(depth))
		case declAlias:
			if r.alias().sort == sortType {
				t.types = append(t.types, typeDef{})
			}
		default:
			require(decl == declExport || decl == declImport)
			name := r.externName()
			if kind, index := r.externDesc(); kind == sortType {
				t.types = append(t.types, typeDef{})
			} else if kind == sortFunc {
				t.functions[name] = index
			}
		}
	}
	t.end = r.at
	return t
}

// externDesc reads the type of an import or export.
func (r *reader) externDesc() (sort, int) {
	kind := r.sort()
	if kind == sortType {
		if isResource := r.present(); isResource {
			return kind, -1
		}
		return kind, r.number()
	}
	require(kind == sortFunc || kind == sortComponent || kind == sortInstance || kind == sortCoreModule)
	return kind, r.number()
}

type alias struct {
	sort               sort
	isOuter            bool
	instance           int
	name               string
	nameStart, nameEnd int
}

func (r *reader) alias() alias {
	const exportOfInstance, exportOfCoreInstance, outer = 0, 1, 2
	a := alias{sort: r.sort()}
	target := r.byte()
	a.instance = r.number()
	if a.isOuter = target == outer; a.isOuter {
		r.number()
		return a
	}
	require(target == exportOfInstance && a.sort < coreSorts || target == exportOfCoreInstance && a.sort >= coreSorts)
	a.nameStart = r.at
	a.name = r.name()
	a.nameEnd = r.at
	return a
}
