// Package component turns a component into core modules and a plan for linking them. It is pure Go, and a pure
// function of the component's bytes.
//
//	bytes ──Decode──▶ Component ──Flatten──▶ Flat: a Plan, and the Modules that it instantiates
//
// [Decode] takes any bytes and checks little more than their form. It turns each definition into a closure, and reads
// from each core module what linking needs. [Component.Flatten] runs those closures once for each instantiation, in
// a scope, which resolves all nesting, aliases and composition. On the way it makes the plan cheaper to compile and run:
//
//	split.go      A large module becomes two: its memory image, and its code, which other components can share.
//	bypass.go     Imports that a toolchain routes through a shim's table are wired directly.
//	forward.go    Builtins reach a module through a generated one, which is linked once for all instances.
//
// Before a core module is compiled, [ExposeState] makes it export all that its code can change, so that the host can rewind it.
//
// A [Plan] is flat lists that refer to each other by index, with [None] for an index that is absent. Its steps make the
// core instances, its builtins are the core functions that package abi answers, and its lifts are the functions that
// can be called. [Plan.Encode] stores it in an artifact, so loading compiled code never decodes the component again.
// A [CorePlan] builds a plan for a bare core module. A finished plan and its types are only read, so instances share them.
//
// # What must hold
//
//   - It is wasmtime that says whether a component is valid. If that verdict were ever wrong, a plan that passes
//     [Plan.Check] would still be safe to run.
//   - The input is untrusted, and is decoded before wasmtime sees it. So nesting, the size of definitions and the
//     outcome of flattening all have limits.
//   - Inside the package an error is a panic with a refusal. The functions that read a file or a stored plan return it
//     as an error.
//   - The same bytes give the same plan. A change to the plan or to its encoding must raise artifact.Version.
package component
