// Package rebuild builds modules again as their sources are saved.
//
// It does not interpret file events. An event, a request, the end of a build and a timer all lead to a look, which lists
// every module's sources and compares them with the last look. So renames, lost events and late ones need no case of their own.
//
//	         a source changes          no change for a moment         the commands succeed
//	settled ─────────────────▶ due ───────────────────────▶ building ─────────────────────▶ loading ──▶ settled
//	                            ▲                            │    └── they fail ──────────────┼───────▶ settled, with a failure
//	                            └──── a source changes ──────┴────────────────────────────────┘
//
// A module that is not settled has one goroutine, and its requests wait. One lock guards all state of a [Builder], and is
// never held while a callback or a command runs.
//
// No system tells who has written a file, so blame.go tells a build's own output from a save by when each happens.
package rebuild
