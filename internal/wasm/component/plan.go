package component

import "slices"

// None stands for an index that is absent.
const None = -1

// A Plan is a component with all nesting and composition resolved. Its parts
// refer to each other by index.
type Plan struct {
	// Steps make the core instances, in order.
	Steps []Step
	// Externs are the core functions, memories, tables, globals and tags that
	// anything uses, each once.
	Externs []Extern
	// Memories indexes Externs, for the memories that values are passed in.
	Memories []int
	Builtins []Builtin
	Lifts    []Lift
	// Parents has the parent of each component instance. The first is the root.
	Parents []int
	// Stores has the wasmtime store of each component instance, or is nil if all share
	// one. Calls into one store must nest, and tasks of several instances need not.
	Stores    []int
	Resources []Resource
	Imports   []Import
	Exports   []Export
}

// A Step instantiates a core module with an extern for each of its imports. If
// Module is [None], it calls its one extern instead, as a start function.
type Step struct {
	Module   int
	Args     []int
	Instance int // the component instance that it is in
}

// StoreCount returns how many stores an instance of the plan has.
func (p *Plan) StoreCount() int {
	if p.Stores == nil {
		return 1
	}
	return slices.Max(p.Stores) + 1
}

// StoreOf returns the store of a component instance.
func (p *Plan) StoreOf(instance int) int {
	if p.Stores == nil {
		return 0
	}
	return p.Stores[instance]
}

// An Extern is what a step exports under Name, or else a builtin.
type Extern struct {
	Step    int
	Name    string
	Builtin int
}

// An Op says what a builtin does.
type Op uint8

// The builtins. Lowering is split by who is called, and a channel is a stream or a future.
const (
	LowerImport Op = iota
	LowerLift
	ResourceNew
	ResourceDrop
	ResourceRep
	ContextGet
	ContextSet
	BackpressureInc
	BackpressureDec
	TaskReturn
	TaskCancel
	ThreadYield
	SubtaskCancel
	SubtaskDrop
	WaitableSetNew
	WaitableSetWait
	WaitableSetPoll
	WaitableSetDrop
	WaitableJoin
	// These are in the order of their opcodes.
	ChannelNew
	ChannelRead
	ChannelWrite
	ChannelCancelRead
	ChannelCancelWrite
	ChannelDropReadable
	ChannelDropWritable
	// CoreCall is not the canonical ABI's: the host answers it in core values, as for preview 1. No stored plan has it.
	CoreCall
)

// A Builtin is a core function that the canonical ABI provides to a component instance.
type Builtin struct {
	Op       Op
	Instance int
	// Target indexes the plan's imports, lifts or resources, or a task's context, as Op says.
	Target    int
	Options   Options
	Signature Signature
	// Type is that of a channel, or the tuple that a task returns.
	Type *Type
}

// A Lift is a component function that a core function implements.
type Lift struct {
	Instance int
	Core     int // an extern
	Type     FuncType
	Options  Options
}

// IsTask reports whether a call may wait, or go on after it has returned.
func (l *Lift) IsTask() bool { return l.Type.Async || l.Options.Async }

// An Encoding is a way to hold strings.
type Encoding uint8

// The encodings, in the order of their opcodes.
const (
	UTF8 Encoding = iota
	UTF16
	Latin1OrUTF16
)

// Options are the canonical options. Memory indexes [Plan.Memories], and the
// functions are externs.
type Options struct {
	Encoding                              Encoding
	Memory, Realloc, PostReturn, Callback int
	Async, Cancellable                    bool
}

var noOptions = Options{Memory: None, Realloc: None, PostReturn: None, Callback: None}

// A Resource is a resource type: one that Instance defines and may export under Name, or, where that is
// [None], one that is imported under Name.
type Resource struct {
	Name       Name
	Instance   int
	Destructor int // an extern
}

// An Import is a function that the host must provide.
type Import struct {
	Name Name
	Type FuncType
}

// An Export is a function that the host may call.
type Export struct {
	Name Name
	Lift int
}
