// Package app is the one model of what runner serves. An [App] has modules, each with its source, limits and grants; the
// routes that lead to them; and static folders.
//
// Every way to describe an app translates into that value, and [Inputs.Read] is the only translator:
//
//	flags, variables ─┐
//	runner.Config ────┤
//	runner.toml ──────┼──▶ Inputs.Read ──▶ App ──▶ serve, check, precompile, lock, push, bundle, run
//	spin.toml ────────┤
//	runner.lock ──────┘
//
// So whatever one source can say, the model can hold and the others can say too, and no command reads a settings file
// itself. Nothing above this package knows whether an app came from Spin.
//
// An App holds no open file or connection, so it can be printed, compared and tested as data. It is not changed once it is
// in use. A reload reads the same [Inputs] again, and the server swaps the new App in as a whole.
//
// A module's settings are in order of precedence, lowest first: its manifest, the top of runner.toml, variables and flags
// (or a Go program's fields), and last its own table in runner.toml. A later limit replaces an earlier one, and a later
// grant adds to the earlier ones.
package app
