package wrap

import "strings"

const componentHeader = "\x00asm\x0d\x00\x01\x00"

// Section ids.
const (
	sectionCoreInstance = 2
	sectionInstance     = 5
	sectionAlias        = 6
	sectionType         = 7
	sectionCanon        = 8
	sectionStart        = 9
	sectionImport       = 10
	sectionExport       = 11
)

type section struct {
	id               byte
	start, body, end int
}

// A function is an entry in the component's function index space.
type function struct {
	imported bool
	streams  *instanceType // set if it comes from wasi:io/streams
	alias    alias
	uses     int
	// memory and realloc are what its lowering names.
	memory, realloc Export
}

type instance struct {
	imported bool
	streams  *instanceType
}

// component holds the outermost component's index spaces.
type component struct {
	sections  []section
	types     []typeDef
	instances []instance
	functions []*function
	exports   []string

	coreInstances []int // the order of creation, or -1 for a mere bundle of exports
	created       int
	coreFuncs     []Export
	coreMemories  []Export
	// nested says that an inner component has been instantiated. It may have
	// made core instances of its own, so later ones cannot be counted.
	nested bool
}

func parse(wasm []byte) *component {
	r := &reader{data: wasm, end: len(wasm)}
	require(string(r.take(len(componentHeader))) == componentHeader)
	c := &component{}
	parsers := map[byte]func(*reader){
		sectionCoreInstance: c.parseCoreInstance,
		sectionInstance:     c.parseInstance,
		sectionAlias:        c.parseAlias,
		sectionType:         func(r *reader) { c.types = append(c.types, r.typeDef(0)) },
		sectionCanon:        c.parseCanon,
		sectionImport:       c.parseImport,
		sectionExport:       c.parseExport,
	}
	for r.at < r.end {
		s := section{start: r.at}
		s.id = r.byte()
		size := len(r.take(r.number()))
		s.body, s.end = r.at-size, r.at
		require(s.id <= sectionExport && s.id != sectionStart)
		c.sections = append(c.sections, s)
		if parseItem := parsers[s.id]; parseItem != nil {
			body := &reader{wasm, s.body, s.end}
			body.each(func() { parseItem(body) })
			require(body.at == s.end)
		}
	}
	return c
}

// add extends an index space with something that is of no further interest.
func (c *component) add(kind sort) {
	switch kind {
	case sortFunc:
		c.functions = append(c.functions, &function{})
	case sortType:
		c.types = append(c.types, typeDef{})
	case sortInstance:
		c.instances = append(c.instances, instance{})
	}
}

func (c *component) parseCoreInstance(r *reader) {
	if isBundle := r.present(); isBundle {
		r.each(func() { r.name(); r.byte(); r.number() })
		c.coreInstances = append(c.coreInstances, -1)
		return
	}
	require(!c.nested)
	r.number()
	r.each(func() { r.name(); r.byte(); r.number() })
	c.coreInstances = append(c.coreInstances, c.created)
	c.created++
}

func (c *component) parseInstance(r *reader) {
	if isBundle := r.present(); isBundle {
		r.each(func() { r.externName(); c.parseUse(r) })
	} else {
		c.nested = true
		r.number()
		r.each(func() { r.name(); c.parseUse(r) })
	}
	c.add(sortInstance)
}

// parseUse reads a reference to something that is passed on with its type.
func (c *component) parseUse(r *reader) sort {
	kind, index := r.sort(), r.number()
	if kind == sortFunc {
		at(c.functions, index).uses++
	}
	return kind
}

func (c *component) parseAlias(r *reader) {
	a := r.alias()
	switch {
	case a.isOuter:
		require(a.sort == sortType || a.sort == sortComponent)
		c.add(a.sort)
	case a.sort == sortFunc:
		from := at(c.instances, a.instance)
		c.functions = append(c.functions, &function{imported: from.imported, streams: from.streams, alias: a})
	case a.sort == sortCoreFunc:
		c.coreFuncs = append(c.coreFuncs, c.coreExport(a))
	case a.sort == sortCoreMemory:
		c.coreMemories = append(c.coreMemories, c.coreExport(a))
	default:
		require(a.sort != sortCoreInstance)
		c.add(a.sort)
	}
}

func (c *component) coreExport(a alias) Export {
	if ordinal := at(c.coreInstances, a.instance); ordinal >= 0 {
		return Export{Instance: uint32(ordinal), Name: a.name}
	}
	return Export{}
}

func (c *component) parseCanon(r *reader) {
	const lift, lower, resourceRep = 0, 1, 4
	switch op := r.byte(); op {
	case lift:
		require(r.byte() == 0)
		r.number()
		c.parseOptions(r)
		r.number()
		c.add(sortFunc)
	case lower:
		require(r.byte() == 0)
		f := at(c.functions, r.number())
		// Between two guests wasmtime inserts core instances that are not listed.
		require(f.imported)
		f.uses++
		f.memory, f.realloc = c.parseOptions(r)
		c.coreFuncs = append(c.coreFuncs, Export{})
	default:
		require(op <= resourceRep)
		r.number()
		c.coreFuncs = append(c.coreFuncs, Export{})
	}
}

func (c *component) parseOptions(r *reader) (memory, realloc Export) {
	const lastEncoding, optionMemory, optionRealloc, optionPostReturn = 2, 3, 4, 5
	r.each(func() {
		switch option := r.byte(); option {
		case optionMemory:
			memory = at(c.coreMemories, r.number())
		case optionRealloc:
			realloc = at(c.coreFuncs, r.number())
		case optionPostReturn:
			r.number()
		default:
			require(option <= lastEncoding)
		}
	})
	return memory, realloc
}

func (c *component) parseImport(r *reader) {
	name := r.externName()
	switch kind, index := r.externDesc(); kind {
	case sortInstance:
		typ := at(c.types, index).instance
		require(typ != nil)
		typ.imports++
		if !strings.HasPrefix(name, "wasi:io/streams@0.2.") {
			typ = nil
		}
		c.instances = append(c.instances, instance{imported: true, streams: typ})
	case sortFunc:
		c.functions = append(c.functions, &function{imported: true})
	default:
		c.add(kind)
	}
}

func (c *component) parseExport(r *reader) {
	c.exports = append(c.exports, r.externName())
	c.add(c.parseUse(r))
	if r.present() {
		r.externDesc()
	}
}

func (c *component) exportsPrefix(prefix string) bool {
	for _, name := range c.exports {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}
