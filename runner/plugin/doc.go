// Package plugin calls the functions of any WebAssembly component or core module from Go, and lets it call Go.
//
//	p, err := plugin.Load(ctx, loader, "math.wasm", plugin.Config{})
//	var add func(ctx context.Context, a, b uint32) (uint32, error)
//	err = p.Bind("add", &add)
//	sum, err := add(ctx, 1, 2)
//
// A function that is bound to a [Plugin] runs each call in a fresh instance, and is for any number of
// goroutines. One that is bound to an [Instance] keeps the guest's state from call to call.
// [Plugin.Exports] lists the functions, each with a Go type that fits.
//
// # Types
//
// A signature is matched with the component's when it is bound. Named types fit like their underlying ones.
//
//	bool, string           the same; a string must be valid UTF-8
//	u8 to u64, s8 to s64   uint8 to uint64, int8 to int64
//	f32, f64, char         float32, float64, rune
//	list<T>                []T
//	option<T>              *T; for a resource or a stream, its own type; nil is none
//	record                 a struct with an exported field for each
//	tuple                  a struct with as many exported fields, or an array
//	enum                   a string with the case's name, or an integer with its position
//	flags                  a struct of bools, or an unsigned integer with the first flag in its lowest bit
//	variant                a struct with a field for each case, of which exactly one is set:
//	                       what fits option<T> for a payload T, or a bool for a case without one
//	result<T, E>           the variant with the cases Ok and Err; as a function's result also (T, error)
//	stream<u8>             io.Reader or io.ReadCloser
//	a guest's resource     *Resource
//	an imported resource   any pointer or interface type, the same in all imports
//
// Field names are compared without case, hyphens and underscores, so MaxSize fits max-size. The tag
// `wit:"name"` gives another name, and `wit:"-"` leaves a field out. Other streams, and futures, are refused.
//
// # Errors
//
// A bound function returns an [*Error] for the err side of a result, and a [*Trap] if the guest
// has failed or was stopped. Any other error says that the guest was not called.
//
// # Host functions
//
// The values of [Config.Imports] are functions with the types above. Each may also take a
// [context.Context], which has the call's values and deadline and ends when the guest is stopped.
// Each may also return an error last.
//
// If the import returns result<T, E>, the error is its err side: its text if E is a string, and otherwise
// the first error in its chain whose type fits E, or that is another guest's [*Error] of that type. Any other error, and a panic, fails the call with a Trap.
//
// A resource that is an [io.Closer] is closed when the guest drops it or ends with it.
//
// An async import runs on a goroutine of its own while the guest goes on, up to 8 at a time for an
// instance. Any other holds the guest up, and so must not wait for a stream that the guest writes.
//
// # Core modules
//
// A core module's functions take and return numbers: int32 or uint32 for i32, int64 or uint64 for i64, float32
// and float64. They may have several results before their error. Its host functions may also take its [Memory].
//
// It may import preview 1, with the same grants as a component. A new instance runs the module's _initialize, and
// never its _start. That can be bound like any export: an exit with 0 then ends the instance, and is no error.
//
// # Streams
//
// A reader that is passed to a guest is read on another goroutine, and its error fails the call. If it is
// passed as an io.ReadCloser, it is closed when the guest is done with it.
//
// A reader that comes from a guest is always an io.ReadCloser. Its call lasts until it has been read to
// its end or closed, so the call's context and timeout still hold while it is read.
package plugin
