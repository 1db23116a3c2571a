// Package capi is wasmtime, through its C API. It compiles, validates and runs core modules, and validates components.
// It is the only package with cgo. Linking components and the canonical ABI are left to packages component and abi.
//
// # The main types
//
//	Compiler     Settings that turn a core module into native code. It needs no Engine.
//	Engine       Loads and runs the code of one compiler, and owns the instance pool. The garbage collector frees it.
//	Module       One core module's loaded code. Its owner closes it.
//	Program      A link plan and its modules, copied into C so that instantiating takes one call. It is freed when
//	             its owner and all of its stores have closed it.
//	Linker       The host functions of a preview 1 module, which has no plan. The garbage collector frees it.
//	CoreStore    One guest's core instances, held to a Budget. Its owner closes it.
//	State        The memories, globals and tables of a CoreStore that its guest can change. It ends with the store.
//
// An Engine, a Module, a Program and a Linker may serve many stores at once. A CoreStore is used by one goroutine at a
// time. It is made, then instantiated once, then called any number of times, and then closed. The guest's own calls
// come back through [Callbacks].
//
// # What must hold
//
//   - wasmtime aborts the process on a pool that cannot be mapped, and believes what it is told of an item or of a
//     call's type. So this package checks all of those itself, whether or not a guest has been validated.
//   - Native code is trusted completely. The caller must have verified it before [Engine.Load] or [Engine.Map].
//   - No panic unwinds through C. A panic in a callback becomes a trap, and the outer call returns it as an [*Error].
//   - Guest code runs on its thread's own stack, so a call is made only on a thread whose stack is large enough.
//   - The engine's epoch advances only while some guest is being called, so an idle process does not wake up.
//
// The C side is declared in bridge.h, and wasmtime's own functions in api.h. A program links either the bundled
// library or the patched engine, and [Linked] says which.
package capi
