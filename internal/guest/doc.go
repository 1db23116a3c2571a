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
//   - Idle: it waits for a request, either rewound or to be reused as it is. It has a ticket of its own, which the gate takes
//     back as soon as a request needs the room.
//   - Closed: its memory is back in the pool.
//
// # Rewinding
//
// After its request, an instance is put back to a [snapshot]: the state that it had when it had started, or the one after a
// [WarmUp]. That is the isolation between requests, so whatever cannot be shown to be restored is a [Fallback], and the
// instance is closed. The state has four parts:
//
//	memories              Package pages copies back what was written.
//	globals with numbers  They are set to the snapshot's values.
//	functions             Those in globals and in tables are set to what the instance itself had at its start.
//	the host's side       Handles, tasks, files and all else are dropped with the host. The next request gets a new one.
//
// Nothing here decides when a guest may run, or for how long. A [Capacity] and [Guest.Claims] say what an instance takes,
// and package invoke admits it and times it.
package guest
