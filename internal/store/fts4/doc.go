// Package fts4 is SQLite's FTS3 and FTS4 full-text search, which our SQLite library lacks, as a virtual table module.
// It reads and writes SQLite's own format, so a file can go back and forth between the two.
//
// # The format
//
// A table T keeps everything in ordinary "shadow" tables. T_content has the rows by docid, unless the option content= names
// another table. In FTS4, T_docsize has each row's numbers of tokens, and T_stat has their totals. The rest is the index.
//
// The index is a set of segments, each a row of T_segdir. A segment is an immutable b-tree from terms to doclists. Its root is
// in that row, and its other nodes are blocks in T_segments, where the leaves have consecutive ids. With all numbers as varints:
//
//	leaf           0, then for each term: the term, the size of its doclist, and the doclist
//	interior node  its height, the id of its first child, then the terms that separate its children, whose ids are consecutive
//	term           how many bytes it shares with the one before (absent for a node's first), the size of the rest, and the rest
//	doclist        for each row: its docid less the one before, its position list, and 0
//	position list  for each token: its position less the one before, plus 2; a 1 and a number start another column
//
// Segments have levels. One at a lower level, or later in the same level, is newer, and what it says about a term in a row
// replaces what older ones say. An empty position list says that the row has been deleted. The 16 segments of a full level are
// merged into one of the next. Each length in the option prefix= adds an index of shortened terms, at 1024 levels further on.
//
// # Who owns what
//
// A [module] belongs to one connection, and counts the memory of all its tables. A [table] is one full-text table on
// that connection, and owns its prepared statements. A [cursor] is one scan or search. It borrows a statement from its
// table, and keeps a search's doclists charged until it is closed. All run inside calls from SQLite, so none has a lock.
//
// # What must hold
//
// Every change is written through at once as a segment. So there is no state here for a rollback or a savepoint to undo.
//
// Queries, documents and the shadow tables may all be hostile, and Go's heap is outside the limits of a connection. So whatever
// grows with them is charged to [maxMemory], and every long loop looks for an interrupt.
//
// Inside the package an error is a panic with a [failure]. Each call from SQLite goes through [table.run], which recovers it.
package fts4
