// Package link matches a guest's imports with what the host provides, and finds its entry points. It works on a guest's
// types alone and runs no code, so a guest that cannot work is refused when it is loaded, with an error that says what to do.
//
// [Link] is for a component. Its imports may come from any version of WASI, from a service, or from the Go program that
// embeds runner. A patch release of an interface counts as the one that the host has. [LinkCore] is for a core module,
// which imports preview 1 and the program's functions, and may also import and export WASI 0.2 under the names of the canonical ABI.
//
// An import that nobody provides is an error, unless the terms allow stubs. The guest then loads, and a call to that
// import traps with a [StubError].
package link
