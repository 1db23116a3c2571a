// Package prefault has another core fault in the first pages of Go's heap, while this one runs the initialisers of all
// packages and fills those pages. That takes over half a millisecond off each start. Importing it is all that it needs.
//
// It must import next to nothing, since Go initialises a package only after those that it imports.
package prefault
