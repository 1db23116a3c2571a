// Package keyvalue has the stores behind guests' key-value interfaces. It knows no WIT.
//
// A [Grant] gives a store's name and where it is kept: in a SQLite file in the data folder, in Redis or in memory. A Go
// program may supply a store of its own in the place of a file. Each of these is a [Backend].
//
// [Stores] has one store for each location, which all modules that are granted it share. It hands out a [Checked], which
// holds every backend to the same limits and follows its health. Package lifecycle says when a store is opened and closed.
//
// An error is either a [Refusal], which the caller has caused and a guest may read, or a failure of the store. The text of
// a failure may hold a path or an address, so it is only for the log.
package keyvalue
