package component

// MaxRecordBytes bounds [Needs.RecordBytes]. Making the records also takes time, in which
// a guest cannot be stopped.
const MaxRecordBytes = 64 << 20

// Needs is what one instance of a guest takes from wasmtime.
type Needs struct {
	Memories int `json:"memories,omitempty"`
	Tables   int `json:"tables,omitempty"`
	// MemoryBytes and TableElements are the initial sizes of the largest memory and the largest table.
	MemoryBytes   uint64 `json:"memoryBytes,omitempty"`
	TableElements uint64 `json:"tableElements,omitempty"`
	SharedMemory  bool   `json:"sharedMemory,omitempty"`
	// Heaps counts the GC heaps that can hold objects: there is one for each store in
	// which a module defines a struct, an array or a tag.
	Heaps int `json:"heaps,omitempty"`
	// ExtraStores counts the stores beyond the first. See [Plan.Stores].
	ExtraStores int `json:"extraStores,omitempty"`
	// Stacks is how many tasks could wait in mid-call at once, each on a thread of its own.
	Stacks int `json:"stacks,omitempty"`
	// RecordBytes is an upper bound on what is allocated besides memories, heaps, tables and stacks.
	RecordBytes int64 `json:"recordBytes,omitempty"`
}

// add counts the memories, tables and records of one more core instance.
func (n *Needs) add(more Needs) {
	n.Memories += more.Memories
	n.Tables += more.Tables
	n.MemoryBytes = max(n.MemoryBytes, more.MemoryBytes)
	n.TableElements = max(n.TableElements, more.TableElements)
	n.SharedMemory = n.SharedMemory || more.SharedMemory
	n.RecordBytes += more.RecordBytes
}

// What wasmtime 48 allocates for each instance of a module, in bytes, rounded up. The
// sizes are those of its Instance and VMContext, and of what its store keeps for them.
const (
	instanceRecord = 1024 // the Instance, its memories' and tables' headers, and the store's registry
	functionRecord = 32   // a VMFuncRef, if the function is ever referred to
	importRecord   = 256  // a VMFunctionImport, and the host function that may be made for it
	// itemRecord is for a global, a tag, a data segment, a type's entry in the collector's
	// tables, or an element of a passive segment, of which each instance has a copy.
	itemRecord = 16
)

func (m *Module) recordBytes() int64 {
	// An element takes at least one byte of its section, and a segment at least three.
	items := m.count(sectionGlobal) + m.count(sectionTag) + m.count(sectionData) + len(m.types) + len(m.sections[sectionElement])
	return int64(instanceRecord + functionRecord*len(m.functions) + importRecord*len(m.Imports) + itemRecord*items)
}

// countNeeds adds up what one instance of the finished plan takes.
func (f *flattener) countNeeds() (needs Needs) {
	p := f.plan
	withHeap, withTasks := map[int]bool{}, map[int]bool{}
	for _, step := range p.Steps {
		if step.Module == None {
			continue
		}
		module := f.flat.Modules[step.Module]
		needs.add(module.Needs)
		if module.Needs.Heaps > 0 {
			withHeap[p.StoreOf(step.Instance)] = true
		}
	}
	for _, lift := range p.Lifts {
		if p.Stores != nil && lift.IsTask() {
			withTasks[lift.Instance] = true
		}
	}
	needs.Heaps, needs.Stacks, needs.ExtraStores = len(withHeap), len(withTasks), p.StoreCount()-1
	// These stand for our own records of each component instance and extern.
	needs.RecordBytes += int64(importRecord * (len(p.Parents) + len(p.Externs)))
	return needs
}
