package sqldb

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/store/sqlite"
)

var (
	// lackingFeature matches SQLite's errors for what another build of it, or an extension, may have. Other errors, such as
	// that of a view whose table has been dropped, would be the same in any build, and are no reason to refuse a database.
	lackingFeature = lazy.Regexp(`(no such (module|function|collation sequence|tokenizer|FTS4 (option|command)):|unknown function:|unsafe use of) .*` +
		`|no such table: (main\.)?(dbstat|sqlite_dbpage|sqlite_stmt|fts3tokenize)$`)
	moduleName = lazy.Regexp(`(?is)^CREATE VIRTUAL TABLE\s+(?:"(?:[^"]|"")*"|'(?:[^']|'')*'|\[[^]]*]|\S+)\s*USING\s*["'\[]?(\w+)`)
)

// A schemaObject is a table or a view.
type schemaObject struct{ kind, name, sql string }

// checkSchema returns an error that names each table and view that cannot be used because this SQLite lacks something. SQLite
// looks up modules, functions and collations only when a statement needs them, so this compiles statements that need them all.
func checkSchema(ctx context.Context, conn *sqlite.Conn) error {
	empty, err := connect(ctx, "", sqlite.Options{MaxMemory: operatorMemory, InMemory: true})
	if err != nil {
		return err
	}
	defer empty.Close()
	var objects []schemaObject
	err = conn.Query("SELECT type, name, sql FROM sqlite_schema WHERE type IN ('table', 'view')", func(row *sqlite3.Stmt) error {
		objects = append(objects, schemaObject{row.ColumnText(0), row.ColumnText(1), row.ColumnText(2)})
		return nil
	})
	if err != nil {
		return err
	}
	var problems []string
	for _, object := range objects {
		if problem := findProblem(conn, empty, object); problem != "" {
			problems = append(problems, problem)
		}
	}
	return errorOf(problems)
}

// findProblem also compiles the object's definition on an empty database, because SQLite skips the CHECK constraints of a file
// that is open only for reading.
func findProblem(conn, empty *sqlite.Conn, object schemaObject) string {
	name := sqlite3.QuoteIdentifier(object.name)
	var assignments []string
	// This fails for an object that cannot be read, and then so does the first statement below.
	_ = conn.Query("SELECT name FROM pragma_table_info(?)", func(row *sqlite3.Stmt) error {
		column := sqlite3.QuoteIdentifier(row.ColumnText(0))
		assignments = append(assignments, column+" = "+column)
		return nil
	}, object.name)
	for _, use := range []struct {
		on        *sqlite.Conn
		verb, sql string
	}{
		{conn, "read", "SELECT * FROM " + name},
		{empty, "used", object.sql},
		{conn, "inserted into", "INSERT INTO " + name + " DEFAULT VALUES"},
		{conn, "updated", "UPDATE " + name + " SET " + strings.Join(assignments, ", ")},
		{conn, "deleted from", "DELETE FROM " + name + " WHERE random()"},
	} {
		statement, _, err := use.on.Prepare(use.sql)
		if _ = statement.Close(); err == nil {
			continue
		}
		if cause := lackingFeature().FindString(err.Error()); cause != "" {
			return fmt.Sprintf("the %s %s cannot be %s here (%s)", object.kind, name, use.verb, cause)
		}
	}
	return ""
}

// checkModules is the part of [checkSchema] that also sees virtual tables that have only been written into the schema as text.
func checkModules(conn *sqlite.Conn) error {
	var modules, problems []string
	err := conn.Query("PRAGMA module_list", func(row *sqlite3.Stmt) error {
		modules = append(modules, row.ColumnText(0))
		return nil
	})
	if err != nil {
		return err
	}
	err = conn.Query("SELECT name, sql FROM sqlite_schema WHERE type = 'table' AND rootpage = 0", func(row *sqlite3.Stmt) error {
		match := moduleName().FindStringSubmatch(row.ColumnText(1))
		if match == nil {
			return nil
		}
		var cause string
		var err error
		if module := strings.ToLower(match[1]); !slices.Contains(modules, module) {
			cause = "no such module: " + match[1]
		} else if module == "fts3" || module == "fts4" {
			cause, err = findLackingOption(conn.GetInterrupt(), row.ColumnText(1))
		}
		if cause != "" {
			problems = append(problems, fmt.Sprintf("the table %s cannot be read here (%s)", sqlite3.QuoteIdentifier(row.ColumnText(0)), cause))
		}
		return err
	})
	return errors.Join(err, errorOf(problems))
}

// findLackingOption makes a full-text table in an empty database, and returns the tokenizer or option that it lacks there, if any.
func findLackingOption(ctx context.Context, definition string) (string, error) {
	empty, err := connect(ctx, "", sqlite.Options{MaxMemory: operatorMemory, InMemory: true})
	if err != nil {
		return "", err
	}
	defer empty.Close()
	refusal := empty.Do(ctx, func() error { return empty.Query(definition, nil) })
	return lackingFeature().FindString(fmt.Sprint(refusal)), nil
}

func errorOf(problems []string) error {
	if len(problems) == 0 {
		return nil
	}
	return errors.New(strings.Join(problems, ", and "))
}
