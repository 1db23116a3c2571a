// Package p2 is WASI 0.2: its streams, clocks, files, command line and HTTP types, one interface to a file. [Version]
// lists them for package link. The rules that all versions share are in package wasi, and this package only gives them
// the shape of 0.2's WIT.
//
// A guest of this version waits by blocking in a host call, on a stream or on a [Pollable]. It keeps its thread
// meanwhile, and the wait ends with a trap when the guest is stopped.
//
// Some resources are made from others, as a stream is from a body. The guest must drop the child first, and [Family]
// traps one that does not.
//
// Sockets and outgoing requests are services, in packages of their own. They build on what is exported here:
// [NewInputStream], [NewOutputStream], [On] and [OutgoingHandler].
package p2
