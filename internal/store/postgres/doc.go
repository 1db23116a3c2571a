// Package postgres lends guests connections to PostgreSQL, through pgx. It knows no WIT.
//
//   - An [Address] is a guest's connection string. It names one host on the network, and nothing on this machine.
//   - [Pools] has the connections of one server. Each module has a [Pool] in it, and no connection passes between two of those.
//   - A [Connection] is what a guest opens. It holds one real connection until the guest drops it or its request ends.
//   - A [Session] is one request's use of a pool.
//
// # What must hold
//
// A real connection is lent again only after DISCARD ALL has succeeded on it. So statements are not kept prepared: each is
// sent whole, in one round trip, which also suits a pooler between runner and the database.
//
// No statement is ever sent twice, and a connection that breaks stays broken for its request: the guest may have been in a
// transaction. A connection that has broken while it was idle is found before it is lent.
//
// The server is not trusted, since a wildcard lets a guest choose it. wire.go bounds all that it can make pgx keep.
package postgres
