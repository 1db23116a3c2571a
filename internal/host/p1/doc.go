// Package p1 is WASI preview 1, the interface that core modules import. It also turns a request into a run of a CGI
// script, which may be a core module or a command component.
//
// A [Script] is one instance's state: its arguments, its variables and its table of descriptors. Descriptors 0 to 2 are
// the standard streams, and the granted folders follow. What the streams lead to depends on how the module is used:
//
//   - [NewCommand] gives it those of the process.
//   - [Script.RunCGI] gives it the request's body as input, and reads its output as a CGI head and a body.
//   - [NewReactor] is for a module that takes requests through WASI 0.2. Its output goes to the log.
//
// [Imports] lists the functions, and [Script.Call] answers one of them. It gets the guest's memory as a plain byte
// slice, so nothing here knows of wasmtime. An address outside that memory traps the guest, and a bad descriptor or path
// is an errno. Package sandboxfs decides which files a path can reach.
package p1
