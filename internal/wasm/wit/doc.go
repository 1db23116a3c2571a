// Package wit joins Go types to component types, so that a host function is an ordinary Go function and a guest's
// export can be called as one.
//
// A [Codec] lifts and lowers the values of one Go type as one component type. A [Signature] does that for a function's
// parameters and result. A [Binder] makes both, and keeps its codecs. They never change and hold no state of a call, so
// all instances share them. A type that does not fit is found when the function is bound, before any call.
//
// # An embedder's functions
//
// An embedder's Go types are matched with the types that the guest declares, by [Binder.Import] and [Binder.Export].
// Package plugin lists what fits. The embedder's values are checked before they are lowered.
//
// # Runner's own functions
//
// For these, [Bind] derives the component type from the Go type, so that a guest's imports can be checked against it:
//
//	bool, numbers, string           the same
//	[]T                             list<T>
//	struct with `wit` tags          record
//	struct without                  tuple
//	[N]T                            tuple of N
//	Option, Result, Stream, Future  as named
//	Enum, Flags, Variant            as named, through a type that lists the names
//	an abi.Resource                 a borrow in a parameter, an own in a result
//	Own                             an own in a parameter
//
// Wrappers say what a Go type cannot. [Fallible] names the type of the error, and [Async] or a result of type [Later]
// makes a function async. [Func1] to [Try3] have it called without reflection.
//
// # What must hold
//
//   - Lifting calls [abi.Value.Charge] before it allocates an amount that the guest chose.
//   - An error that the function's result cannot carry traps the guest.
package wit
