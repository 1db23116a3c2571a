package sqldb

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/store/sqlite"
)

const operatorMemory = 1 << 30

// A Console is the operator's connection to a database, which has none of a guest's limits.
type Console struct {
	conn *fileConn
	path string
}

// OpenConsole makes the file if need be.
func OpenConsole(ctx context.Context, path string) (*Console, error) {
	_, err := sqlite.StampOf(path)
	c := &Console{path: path}
	if err == nil {
		c.conn, err = open(ctx, path, operatorMemory)
	}
	if isDamage(err) {
		return nil, fmt.Errorf("%s: %w; restore it from a backup with `runner sql --restore`", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Close rolls back a transaction that is still open.
func (c *Console) Close() { c.conn.CloseAndCheckpoint() }

// HasTransaction reports whether one was begun and not ended.
func (c *Console) HasTransaction() bool { return !c.conn.IsBroken() && !c.conn.GetAutocommit() }

// Run executes the statements of a script until one fails. The error starts with that one's line.
func (c *Console) Run(ctx context.Context, script string, row func(columns []string, values []any)) error {
	if !strings.Contains(script, "\n") { // Where those are the line ends, a comment would swallow all that follows.
		script = strings.ReplaceAll(script, "\r", "\n")
	}
	if err := checkIsText(script); err != nil {
		return err
	}
	rest := script
	err := c.conn.Do(ctx, func() error {
		for {
			statement, length, err := c.prepareFirst(rest)
			if statement == nil {
				if located, ok := errors.AsType[*sqlite3.Error](err); ok && located.SQL() != "" && len(located.SQL()) <= len(rest) {
					rest = located.SQL()
				}
				return err
			}
			if err := c.execute(statement, row); err != nil {
				return err
			}
			// A dump makes a virtual table by writing into the schema, where SQLite would accept one of any module.
			if strings.Contains(rest[:length], ",0,'CREATE VIRTUAL TABLE ") {
				if err := checkModules(c.conn.Conn); err != nil {
					return err
				}
			}
			rest = rest[length:]
		}
	})
	if err == nil {
		return nil
	}
	done := script[:len(script)-len(withoutLeadingComments(rest))]
	return fmt.Errorf("line %d: %s", 1+strings.Count(done, "\n"), messageOf(err))
}

func checkIsText(script string) error {
	number := 0
	for line := range strings.Lines(script) {
		if number++; !utf8.ValidString(line) || strings.Contains(line, "\x00") {
			return fmt.Errorf("line %d: this is not UTF-8 text; save the file as UTF-8", number)
		}
	}
	return nil
}

// prepareFirst compiles the first statement of a script, and returns the length of its text. It returns nil if there is none.
//
// The library copies all the text that it is given, so passing it the whole script each time would take quadratic time. It gets
// the text up to one byte past a semicolon. If SQLite leaves some of that over, it has seen the statement's end. If not, the
// semicolon was in a string, a comment or a trigger, and the next attempt takes at least twice as much.
func (c *Console) prepareFirst(script string) (_ *sqlite3.Stmt, length int, _ error) {
	for from := 0; ; {
		end := len(script)
		if semicolon := strings.IndexByte(script[from:], ';'); semicolon >= 0 {
			end = min(from+semicolon+2, end)
		}
		statement, tail, err := c.conn.Prepare(script[:end])
		if tail != "" || end == len(script) || err != nil && !errors.Is(err, sqlite3.ERROR) {
			return statement, end - len(tail), err
		}
		_ = statement.Close()
		from = min(2*end, len(script))
	}
}

func (c *Console) execute(statement *sqlite3.Stmt, row func(columns []string, values []any)) error {
	for statement.Step() {
		columns, values := make([]string, statement.ColumnCount()), make([]any, statement.ColumnCount())
		for i := range columns {
			columns[i], values[i] = statement.ColumnName(i), sqlite.Value(statement, i)
		}
		row(columns, values)
	}
	switch err := c.conn.Finish(statement); {
	case c.conn.IsOutdated():
		return errOutdated
	case errors.Is(err, sqlite3.READONLY) && c.conn.whyReadOnly != nil:
		return fmt.Errorf("%w: %w", err, c.conn.whyReadOnly)
	default:
		return err
	}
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
