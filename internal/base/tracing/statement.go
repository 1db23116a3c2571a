package tracing

import (
	"slices"
	"strings"
	"unicode"
)

var sqlKeywords = []string{
	"SELECT", "INSERT", "UPDATE", "DELETE", "WITH", "REPLACE", "MERGE", "VALUES", "CALL", "DO",
	"BEGIN", "START", "COMMIT", "END", "ROLLBACK", "SAVEPOINT", "RELEASE",
	"CREATE", "ALTER", "DROP", "TRUNCATE", "SET", "SHOW", "PRAGMA", "EXPLAIN", "LOCK", "NOTIFY",
}

// StartStatement starts a child for a SQL statement, named for its first keyword. The rest is left out, because a guest may
// have written values into it.
func (s Span) StartStatement(system, database, statement string) Span {
	if s.span == nil {
		return Span{}
	}
	start := strings.TrimSpace(statement)
	start = start[:min(len(start), len("SAVEPOINT")+1)]
	if end := strings.IndexFunc(start, func(char rune) bool { return !unicode.IsLetter(char) }); end >= 0 {
		start = start[:end]
	}
	operation := "SQL"
	if at := slices.IndexFunc(sqlKeywords, func(keyword string) bool { return strings.EqualFold(keyword, start) }); at >= 0 {
		operation = sqlKeywords[at]
	}
	return s.StartStoreCall(system, database, operation)
}

// StartStoreCall starts a child for one operation on a store or a database.
func (s Span) StartStoreCall(system, store, operation string) Span {
	if s.span == nil {
		return Span{}
	}
	child := s.StartCall(strings.TrimSpace(operation + " " + store))
	if child.IsRecorded() {
		child.Describe(Text("db.system.name", system), Text("db.namespace", store), Text("db.operation.name", operation))
	}
	return child
}
