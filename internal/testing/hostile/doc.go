// Package hostile holds the property test of a hostile guest. It has no code but its tests.
//
// The guest is a real component that imports every function of the host's, as the bindings list them. It has no mind
// of its own: in a loop it asks the test for its next call, through one more import, makes that call, and reports the
// result. So the test decides what the guest does, and can look at the heap while the guest stands still.
//
// An episode is one request. Its seed decides all that the test does in it, though not the order of what runs at once:
//
//	plan        Picks a function, and adds the calls that make its arguments. The result is a recipe.
//	recipe      Is repeated up to thousands of times, with hostile sizes, and mostly without dropping anything.
//	peers       Are slow, endless or malformed. They run in another process, so that their memory is not counted.
//	meanwhile   The client may leave or stop reading, the timeout may pass, and the server may reload.
//
// A preview 1 module cannot import from the test, so it reads a whole random program from its standard input.
//
// The test asserts that
//
//   - the live heap that a guest causes stays under twice its budget,
//   - the guest ends on time,
//   - afterwards the heap, goroutines, descriptors and disk are back where they were,
//   - no fault in the host was recovered from, and
//   - every function that a guest can have the arguments for has been called.
//
// scripts/hostile.sh runs it for longer. A failure names its seed, which -hostile.seed repeats.
package hostile
