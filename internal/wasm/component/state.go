package component

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/base/hugepage"
)

const (
	// maxStateItems bounds the globals and the tables that one module may write and still be rewound.
	maxStateItems = 4096
	// stateExportPrefix starts the names of the exports that are added. maxStateName bounds a name of the module's own that
	// is used instead, since the manifest stores it.
	stateExportPrefix, maxStateName = "runner:state:", 64
)

// A State lists all that can change in an instance of a core module, by the names under which the module exports it.
// That is each memory that it defines, and each global and table that its code writes, also an imported one.
type State struct {
	// Obstacle is set if there is more state than that. The lists are empty then.
	Obstacle Obstacle `json:"obstacle,omitempty"`
	Memories []string `json:"memories,omitempty"`
	// Numbers are the globals that hold a number or a vector, and References those that hold a function.
	Numbers    []string `json:"numbers,omitempty"`
	References []string `json:"references,omitempty"`
	Tables     []string `json:"tables,omitempty"`
}

// An Obstacle is why the host cannot restore the state of a module's instances.
type Obstacle string

// The obstacles.
const (
	// DropsSegments is for code with data.drop or elem.drop. Nothing brings a dropped segment back.
	DropsSegments Obstacle = "segments"
	// UsesHeap is for code with garbage-collected objects, or that stores any reference but a plain one to a function.
	UsesHeap Obstacle = "gc-heap"
	// UnknownState is for code that could not be read, or that writes more than maxStateItems.
	UnknownState Obstacle = "code"
)

// ExposeState returns a core module that exports all of its state, and the names of that state. It only ever adds exports
// of items that exist, so the guest behaves as before, and a module that is invalid stays so. If there is an obstacle, or
// nothing to add, it returns the module as it is.
func ExposeState(module []byte) (exposed []byte, state State) {
	exposed, state = module, State{Obstacle: UnknownState}
	var unreadable error
	defer catch(&unreadable)
	e := readExposure(module)
	written := &writes{}
	if code := e.sections[sectionCode]; code != nil {
		written = scanCode(newReader(code))
	}
	found := e.list(written)
	if found.Obstacle != "" || e.addedCount == 0 {
		return module, found
	}
	return e.withAddedExports(), found
}

// ExportsHandler reports whether a core module takes part in wasi:http. Any other runs once, and needs no [State].
func ExportsHandler(module []byte) (found bool) {
	var unreadable error
	defer catch(&unreadable)
	readExposure(module).eachExport(func(name []byte, _ coreItem) { found = found || strings.HasPrefix(string(name), "wasi:http/") })
	return found
}

// An exposure is a module that is having its state exported. The module has not been validated yet and may be hostile, so
// this keeps less of it than a [Module] does.
type exposure struct {
	binary   []byte
	sections [sectionTag + 1][]byte
	// The export section lies at binary[exportsStart:exportsEnd], or belongs there if that is empty.
	exportsStart, exportsEnd int

	// added holds the new exports, as the section will.
	added                   []byte
	addedCount, exportCount int
}

func readExposure(binary []byte) *exposure {
	e, r := &exposure{binary: binary}, newReader(binary)
	r.take(len(moduleHeader))
	e.exportsStart, e.exportsEnd = r.at, r.at
	for !r.done() {
		start := r.at
		id, content := r.section()
		place := slices.Index(sectionOrder, id)
		if place < 0 {
			continue
		}
		e.sections[id] = content.rest()
		if place < slices.Index(sectionOrder, sectionExport) {
			e.exportsStart, e.exportsEnd = r.at, r.at
		} else if id == sectionExport {
			e.exportsStart, e.exportsEnd = start, r.at
		}
	}
	return e
}

func (e *exposure) each(id byte, read func(*reader)) {
	if e.sections[id] != nil {
		r := newReader(e.sections[id])
		r.each(func() { read(r) })
		r.finish()
	}
}

func (e *exposure) eachExport(visit func(name []byte, item coreItem)) {
	e.each(sectionExport, func(r *reader) { visit(r.nameBytes(), coreItem{sort(r.byte()), r.u32()}) })
}

// stateItems returns the items that make up the state, each with the first byte of its type.
func (e *exposure) stateItems(written *writes) map[coreItem]byte {
	items := map[coreItem]byte{}
	var counts [sortCoreTag + 1]int
	next := func(kind sort, typeCode byte, isImported bool) {
		index := counts[kind]
		counts[kind]++
		isOwnMemory := kind == sortCoreMemory && !isImported && len(items) <= maxStateItems
		if isOwnMemory || kind == sortCoreGlobal && written.globals[index] || kind == sortCoreTable && written.tables[index] {
			items[coreItem{kind, index}] = typeCode
		}
	}
	e.each(sectionImport, func(r *reader) {
		r.nameBytes()
		r.nameBytes()
		description := r.bytesOf(func() { r.coreExternType() })
		next(sort(description[0]), plainType(description[1:]), true)
	})
	e.each(sectionTable, func(r *reader) {
		_, tableType := r.table()
		next(sortCoreTable, plainType(tableType), false)
	})
	e.each(sectionMemory, func(r *reader) {
		r.memoryType()
		next(sortCoreMemory, 0, false)
	})
	e.each(sectionGlobal, func(r *reader) {
		next(sortCoreGlobal, plainType(r.bytesOf(r.mutableType)), false)
		r.constantExpression()
	})
	return items
}

// plainType returns the first byte of a type, and reads the long spelling of funcref as the short one.
func plainType(spelled []byte) byte {
	if len(spelled) > 1 && spelled[0] == typeRefNull && spelled[1] == funcRef {
		return funcRef
	}
	return spelled[0]
}

// list names each item of the state, and adds an export for each that has none.
func (e *exposure) list(written *writes) (state State) {
	const firstNumberType, lastNumberType = 0x7b, 0x7f // v128 to i32
	items := e.stateItems(written)
	switch {
	case written.usesHeap:
		return State{Obstacle: UsesHeap}
	case written.dropsSegments:
		return State{Obstacle: DropsSegments}
	case max(len(items), len(written.globals), len(written.tables)) > maxStateItems:
		return State{Obstacle: UnknownState}
	}
	names, hasOurNames := map[coreItem]string{}, false
	e.eachExport(func(name []byte, item coreItem) {
		e.exportCount++
		hasOurNames = hasOurNames || strings.HasPrefix(string(name), stateExportPrefix)
		if _, isState := items[item]; isState && len(name) <= maxStateName {
			names[item] = string(name)
		}
	})
	if hasOurNames {
		return State{Obstacle: UnknownState}
	}
	inOrder := func(a, b coreItem) int { return cmp.Or(cmp.Compare(a.sort, b.sort), cmp.Compare(a.index, b.index)) }
	for _, item := range slices.SortedFunc(maps.Keys(items), inOrder) {
		name, isExported := names[item]
		if !isExported {
			name = e.addExport(item)
		}
		switch typeCode := items[item]; {
		case item.sort == sortCoreMemory:
			state.Memories = append(state.Memories, name)
		case typeCode >= firstNumberType && typeCode <= lastNumberType:
			state.Numbers = append(state.Numbers, name)
		case typeCode != funcRef:
			return State{Obstacle: UsesHeap}
		case item.sort == sortCoreGlobal:
			state.References = append(state.References, name)
		default:
			state.Tables = append(state.Tables, name)
		}
	}
	return state
}

func (e *exposure) addExport(item coreItem) (name string) {
	name = stateExportPrefix + strconv.Itoa(e.addedCount)
	e.added = appendIndex(append(appendName(e.added, name), byte(item.sort)), item.index)
	e.addedCount++
	return name
}

func (e *exposure) withAddedExports() []byte {
	content := appendIndex(nil, e.exportCount+e.addedCount)
	if existing := e.sections[sectionExport]; existing != nil {
		r := newReader(existing)
		r.u32()
		content = append(content, r.rest()...)
	}
	section := appendSection(nil, sectionExport, append(content, e.added...))
	return hugepage.Concat(e.binary[:e.exportsStart], section, e.binary[e.exportsEnd:])
}
