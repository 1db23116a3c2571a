// Package server runs an app. It loads the app's modules, keeps them up to date, and has the triggers that make them run.
// Package runner is its public face, and the command line uses it directly.
//
// # Who owns what
//
//   - A [Server] lives as long as the process serves. It owns the services' connections and files, and the runtime that
//     admits guests. The settings of those are the ones that it started with.
//   - A [deployment] is one app with its route table. It never changes. A reload builds another and swaps it in.
//   - A [module] lasts for as long as its key is in the app, through all reloads. It owns the load that is under way.
//   - A [version] is a module's code under one list of settings. A run keeps the version that it began with, which is
//     freed when the module has moved on and its last run has ended.
//
// A module is in one of these states: idle (lazy, and not in memory), loading, ready, failed, or removed. One that is ready
// stays so when a later load fails: its last good code goes on answering, under the new settings.
//
// # While developing
//
// A server that watches may also have a builder, which holds a module's requests and its loads while its commands run, and a
// list of open pages. builds.go and the files that start with live_reload join those to the rest.
//
// # Triggers
//
// A trigger embeds a [moduleRun], which finds the code and passes it to package invoke. HTTP is one, in the files that
// start with http. A request from one module to another goes the same way, one level deeper. So does a tick of a schedule, as
// a request of the server's own: schedule.go decides when and where, and schedule_run.go runs it.
package server
