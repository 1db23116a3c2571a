package sqldb

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/sqlite"
)

const operatorMemory = 1 << 30

// A Console is the operator's connection to a database, which has none of a guest's limits.
type Console struct {
	conn *sqlite.Conn
	path string
}

// OpenConsole makes the file if need be.
func OpenConsole(ctx context.Context, path string) (*Console, error) {
	_, err := sqlite.StampOf(path)
	c := &Console{path: path}
	if err == nil {
		c.conn, err = open(ctx, sqlite.Resolve(path), operatorMemory)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Close rolls back a transaction that is still open.
func (c *Console) Close() { c.conn.CloseAndCheckpoint() }

// Run executes the statements of a script until one fails. The error starts with that one's line.
func (c *Console) Run(ctx context.Context, script string, row func(columns []string, values []any)) error {
	if !strings.Contains(script, "\n") { // Where those are the line ends, a comment would swallow all that follows.
		script = strings.ReplaceAll(script, "\r", "\n")
	}
	for i, line := range strings.Split(script, "\n") {
		if !utf8.ValidString(line) || strings.Contains(line, "\x00") {
			return fmt.Errorf("line %d: this is not UTF-8 text; save the file as UTF-8", i+1)
		}
	}
	rest := script
	err := c.conn.Do(ctx, func() error {
		for {
			statement, next, err := c.conn.Prepare(rest)
			if statement == nil {
				return err
			}
			for statement.Step() {
				columns, values := make([]string, statement.ColumnCount()), make([]any, statement.ColumnCount())
				for i := range columns {
					columns[i], values[i] = statement.ColumnName(i), sqlite.Value(statement, i)
				}
				row(columns, values)
			}
			if err := c.conn.Finish(statement); err != nil {
				return err
			}
			rest = next
		}
	})
	if err == nil {
		return nil
	}
	if located, ok := errors.AsType[*sqlite3.Error](err); ok && located.SQL() != "" && len(located.SQL()) <= len(rest) {
		rest = located.SQL()
	}
	done := script[:len(script)-len(withoutLeadingComments(rest))]
	return fmt.Errorf("line %d: %s", 1+strings.Count(done, "\n"), strings.TrimPrefix(err.Error(), "sqlite3: "))
}

func withoutLeadingComments(sql string) string {
	for {
		switch sql = strings.TrimLeft(sql, " \t\r\n;"); {
		case strings.HasPrefix(sql, "--"):
			_, sql, _ = strings.Cut(sql, "\n")
		case strings.HasPrefix(sql, "/*"):
			_, sql, _ = strings.Cut(sql, "*/")
		default:
			return sql
		}
	}
}

// HasTransaction reports whether one was begun and not ended.
func (c *Console) HasTransaction() bool { return !c.conn.IsBroken() && !c.conn.GetAutocommit() }

// isDatabase tells a plain SQLite file from a key-value store.
func isDatabase(header []byte) bool { return sqlite.HasMagic(header) && !sqlite.HasChecksums(header) }

// Backup writes the database as it is at one moment to a file of its own, while others go on writing.
func (c *Console) Backup(ctx context.Context, path string) error {
	return sqlite.WriteBackup(path, isDatabase, func(draft sqlite.Draft) error {
		if err := c.conn.Do(ctx, func() error { return c.conn.Backup("main", sqlite.URI(draft.Path, "")) }); err != nil {
			return fmt.Errorf("%s to %s: %w", c.path, path, err)
		}
		return nil
	})
}

// Restore replaces the database's content with a file's, in one transaction.
func (c *Console) Restore(ctx context.Context, path string) error {
	header, err := sqlite.ReadHeader(path)
	switch {
	case err == nil && !isDatabase(header):
		err = errors.New("not a backup of a SQL database")
	case err == nil:
		err = c.restore(ctx, path)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (c *Console) restore(ctx context.Context, path string) error {
	log, _ := sqlite.StampOf(sqlite.Resolve(path) + sqlite.LogSuffix)
	backup, err := sqlite.Open(path, sqlite.Options{MaxMemory: operatorMemory, Alone: log.Size == 0})
	if err != nil {
		return err
	}
	defer backup.Close()
	err = backup.Do(ctx, func() error {
		return backup.Query("PRAGMA quick_check(1)", func(row *sqlite3.Stmt) error {
			if verdict := row.ColumnText(0); verdict != "ok" {
				return fmt.Errorf("it is damaged: %s", verdict)
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	return c.conn.Do(ctx, func() error {
		return c.conn.Restore("main", sqlite.URI(path, fmt.Sprint("immutable=", log.Size == 0)))
	})
}
