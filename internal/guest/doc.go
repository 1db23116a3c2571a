// Package guest makes instances from loaded code, and runs a request, a command or a Go program's calls in each.
//
// Code is checked once against its [Terms]: its imports are matched with the host, and what it needs at start with its
// limits. Three types then run it:
//
//   - A [Guest] answers HTTP requests. It is shared by all requests to one version of a module.
//   - A [Command] runs once, with the process's streams.
//   - A [Plugin] makes instances whose exports a Go program calls.
//
// An instance joins wasmtime's store, the canonical ABI and a host, and is used by one goroutine at a time. A Guest's
// instance is in one of three states:
//
//   - Running: it belongs to one request, whose admission ticket covers what it takes.
//   - Warm: it waits for a request, either fresh or to be used again. It has a ticket of its own, which the gate takes
//     back as soon as a request needs the room.
//   - Closed: its memory is back in the pool.
//
// Nothing here decides when a guest may run, or for how long. A [Capacity] and [Guest.Claims] say what an instance takes,
// and package invoke admits it and times it.
package guest
