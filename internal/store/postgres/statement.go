package postgres

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

const (
	// MaxStatement bounds a statement's text together with its parameters.
	MaxStatement = 16 << 20
	// MaxResult bounds the rows of a statement as the host holds them, and so each value too.
	MaxResult = 16 << 20
	// maxTypeNames bounds the names that one real connection remembers.
	maxTypeNames = maxColumns
)

var (
	// ErrLargeResult has the first words by which guests that were written for Spin know this case.
	ErrLargeResult = fmt.Errorf("query result exceeds limit of %d MiB; read it in parts with LIMIT or a cursor", MaxResult>>20)
	// ErrLargeStatement refuses a statement before it is sent.
	ErrLargeStatement = fmt.Errorf("the statement and its parameters come to more than %d MiB", MaxStatement>>20)

	errNUL = errors.New("the statement has a NUL")
)

// A Statement is one SQL command with its parameters.
type Statement struct {
	SQL        string
	Parameters []Parameter
}

// A Parameter is sent as text of no particular type, so that the server reads it as whatever the statement needs there. Only
// bytes are sent as they are, as bytea. Value is nil for NULL.
type Parameter struct {
	Value   []byte
	IsBytes bool
}

// A Column describes the values at one place in each row.
type Column struct {
	Name string
	OID  uint32
	// TypeName is set only if [Receiver.NeedsName] has asked for it.
	TypeName string
}

// A Receiver takes a statement's rows.
type Receiver interface {
	// Row gets values in PostgreSQL's binary format, with nil for NULL. They are valid only during the call. An error cancels
	// the statement.
	Row(columns []Column, values [][]byte) error
	// NeedsName reports whether the name of a type is to be looked up.
	NeedsName(oid uint32) bool
}

// A Result is what a statement has given besides its rows.
type Result struct {
	Columns []Column
	// Affected counts the rows that it has changed or returned.
	Affected int64
}

var allBinary = []int16{pgtype.BinaryFormatCode}

// Run executes one statement. If ctx or the session ends first, the server is told to cancel it and the connection is lost. rows
// may be nil. An error from the server is a [*pgconn.PgError].
func (c *Connection) Run(ctx context.Context, s *Session, statement Statement, rows Receiver) (result Result, _ error) {
	size := len(statement.SQL)
	for _, parameter := range statement.Parameters {
		size += len(parameter.Value)
	}
	switch {
	case size > MaxStatement:
		return result, ErrLargeStatement
	case strings.Contains(statement.SQL, "\x00"): // It would end the text, and the rest would be read as the message's next fields.
		return result, errNUL
	}
	err := c.use(ctx, s, func(ctx context.Context) (err error) {
		usual := c.usualCost()
		// pgx copies the statement to send it, and has dropped that copy when an answer arrives. It drops the buffer of a large
		// message as it reads the next, which the wire hands over by itself.
		if err := c.hold(usual + size + size/4); err != nil {
			return err
		}
		c.link.wire.reserve = func(bytes int) error { return c.hold(usual + bytes) }
		defer func() {
			c.link.wire.reserve = nil
			_ = c.hold(usual)
		}()
		if result, err = c.link.run(ctx, statement, rows); err == nil && rows != nil {
			err = c.link.nameTypes(ctx, result.Columns, rows)
		}
		return err
	})
	return result, err
}

func (l *link) run(ctx context.Context, statement Statement, rows Receiver) (result Result, _ error) {
	count := len(statement.Parameters)
	values, oids, formats := make([][]byte, count), make([]uint32, count), make([]int16, count)
	for i, parameter := range statement.Parameters {
		if values[i] = parameter.Value; parameter.IsBytes {
			oids[i], formats[i] = pgtype.ByteaOID, pgtype.BinaryFormatCode
		}
	}
	l.socket.early.Store(0)
	if l.wire.refusal = nil; rows == nil {
		l.wire.refusal = errUnwanted
	}
	reader := l.ExecParams(ctx, statement.SQL, values, oids, formats, allBinary)
	for _, field := range reader.FieldDescriptions() {
		result.Columns = append(result.Columns, Column{Name: field.Name, OID: field.DataTypeOID})
	}
	refusal := l.receive(reader, result.Columns, rows)
	if refusal != nil {
		// The rest is dropped as it comes. The request to cancel could hit a later statement, so no other request gets the connection.
		l.wire.refusal, l.isSpent = refusal, true
		_ = l.CancelRequest(ctx)
	}
	tag, err := reader.Close()
	if refusal != nil {
		return Result{}, refusal
	}
	result.Affected = tag.RowsAffected()
	return result, err
}

// errUnwanted has the wire drop the rows of a statement that is run only for its effect.
var errUnwanted = errors.New("the rows are not wanted")

// receive returns why it has stopped before the last row, unless the reader knows that.
func (l *link) receive(reader *pgconn.ResultReader, columns []Column, rows Receiver) error {
	for rows != nil && reader.NextRow() {
		if l.wire.refusal != nil {
			return l.wire.refusal
		}
		if len(reader.Values()) != len(columns) {
			return errors.New("the server has sent a row that does not match its columns")
		}
		if err := rows.Row(columns, reader.Values()); err != nil {
			return err
		}
	}
	return nil
}

// nameTypes asks the catalog about the types that the receiver has no value for, such as an enum.
func (l *link) nameTypes(ctx context.Context, columns []Column, rows Receiver) error {
	for i, column := range columns {
		if !rows.NeedsName(column.OID) {
			continue
		}
		if _, isKnown := l.typeNames[column.OID]; !isKnown {
			var name typeName
			const ask = "SELECT typname FROM pg_catalog.pg_type WHERE oid OPERATOR(pg_catalog.=) $1"
			if _, err := l.run(ctx, Statement{ask, []Parameter{{Value: strconv.AppendUint(nil, uint64(column.OID), 10)}}}, &name); err != nil {
				return err
			}
			if l.typeNames == nil || len(l.typeNames) == maxTypeNames {
				l.typeNames = map[uint32]string{}
			}
			l.typeNames[column.OID] = string(name)
		}
		columns[i].TypeName = l.typeNames[column.OID]
	}
	return nil
}

// A typeName is the [Receiver] of a look-up in the catalog.
type typeName string

func (*typeName) NeedsName(uint32) bool { return false }

func (n *typeName) Row(_ []Column, values [][]byte) error {
	const longest = 63
	for _, value := range values {
		*n = typeName(value[:min(len(value), longest)])
	}
	return nil
}
