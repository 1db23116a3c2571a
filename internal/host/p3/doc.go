// Package p3 is WASI 0.3: its clocks, files, command line and HTTP types, one interface to a file. [Version] lists them
// for package link. The rules that all versions share are in package wasi, and this package only gives them the shape of
// 0.3's WIT.
//
// Streams and futures belong to the canonical ABI in this version, and nothing here blocks. What has to wait is a job of
// the guest's store, which tries the job again whenever it may be able to go on. Jobs run on the guest's goroutine, so they
// share the host without locks.
//
// Services build on what is exported here. [ReadFrom] makes a stream of a source, [Drain] copies a stream to a sink,
// [FutureOf] and [Report] make futures, and [ClientSend] binds outgoing requests.
package p3
