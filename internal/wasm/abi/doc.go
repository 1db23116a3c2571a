// Package abi is the Component Model's canonical ABI: how values, handles and calls cross between a component and the
// host, or between two components. It is pure Go. It reaches core WebAssembly only through the [Core] interface.
//
// Functions are named as in the specification's definitions.py. One difference runs through all of them: a value is
// never lifted into the host's memory to be lowered again. A [Value] stays in its guest, and is read or copied from there.
//
// # The main types
//
// [Link] checks a plan against the host's [Imports] once. The result, a [Linked], never changes and is shared by all
// instances of the guest. Each instance has a [ComponentStore], which owns everything else:
//
//	instance     One component instance, with its table of handles.
//	context      One side of one call: its options, its core values, and the handles that it has lent or borrowed.
//	task         The callee's side of a call that may wait. task.go has its states.
//	subtask      The caller's side of such a call.
//	Channel      What the two ends of a stream or future share. An end is a guest's handle to one.
//	Job          Work that the host does beside the tasks. It never blocks, and is tried until it is done.
//	scheduler    The event loop, which tries the jobs and resumes the tasks that are ready.
//	stack        A goroutine that keeps the frames of a task that waits in mid-call. stacks.go has its invariants.
//
// Calls come in through [ComponentStore.Call] from the host, and through [ComponentStore.Builtin] from core code. Between calls, a
// [Snapshot] of a store can be taken, from which any number of new stores start.
//
// # What must hold
//
//   - Only one goroutine at a time uses a ComponentStore, so it has no lock.
//   - A trap is a panic with an error, here and in a host's functions. Call, Finish, Continue and DropRep return it as
//     an error, and from then on refuse to run anything. [ComponentStore.DropAll] still frees what the guest held.
//   - Every access to guest memory goes through context.bytes, which checks the bounds. The slice is valid only until
//     guest code next runs, and setting a string or a list runs the guest's allocator.
//   - The host calls [Value.Charge] before it allocates an amount that the guest chose. Handles, tasks and jobs are
//     each limited in number, and their estimated size is reported to [Environment.Hold].
package abi
