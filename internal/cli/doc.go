// Package cli is runner's command line: flags and printing, one command to a file.
//
// A [command] lists the rows of the settings that it takes. Those become its flags and its variables, and no command parses
// a value itself. [Main] collects what was given into the inputs of an app, and calls the command's action with a [run]. The
// action then reads either the whole app, with [run.readApp], or only its settings, through [withSettings].
//
// Everything that a command reads or writes comes from the arguments of Main, so that tests can call it in their own
// process. Results go to standard output. Logs, progress and errors go to standard error, and each setting that they
// mention is worded as the user gave it.
package cli
