// Package sqldb keeps guests' SQL databases, each a plain SQLite file in WAL mode. It knows no WIT.
//
//   - [Databases] has one [Database] for each name. Package lifecycle says when one is opened and closed.
//   - A [Connection] is what a guest opens. It borrows a real connection from its database for each statement, and keeps
//     that only while it has a transaction or settings of its own.
//   - A [Session] is one request's use of all databases. It bounds how many real connections the request has borrowed,
//     and rolls back their transactions when the request ends.
//
// A guest's SQL is not trusted. It cannot name other files or lift its limits, and it is interrupted when its request ends.
// The writers of one process take their turns at a database in the order of their arrival.
//
// An error is a [Refusal] or [ErrFull], which a guest may be told of, or else a failure of the database. The text of a
// failure may hold a path, so it is only for the log.
package sqldb
