// Package wasi is the host that a guest runs on: its grants and limits, its output, its files, the rules for HTTP headers
// and requests, and what errors mean. Packages p1, p2 and p3 give that the shape of each version of WASI, and package link
// matches a guest's imports with them.
//
// wasmtime's own host cannot be given a request through the C API. This one also makes every wait cancellable, which
// an epoch deadline alone cannot.
//
// # Who owns what
//
//   - [Grants] belong to one version of a module. All of its instances share them, and nothing changes them.
//   - A [Host] belongs to one instance, and is used only on the goroutine that runs its guest.
//   - The host's request is made anew for each request, also when the instance is used again. A command or a plugin has
//     one request for its whole life.
//
// # Services
//
// Whatever a guest reaches beyond its request, its variables and its folders is a [Service], in a package of its own.
// The host knows none of them. A service keeps what it needs at each of the three lifetimes above, with [GrantOf],
// [ForInstance] and [ForRequest].
//
// # Host functions
//
// A host function is a Go function that reads like its WIT; package wit derives the one type from the other. It may take
// the *Host first. It traps the guest by panicking with an error. Any memory that it keeps for a guest needs a charge on
// the host's budget, and any goroutine must start through package bug.
package wasi
