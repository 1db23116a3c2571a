package sql

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/sqldb"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

func interfaces() []wasi.Interface {
	v2 := map[string]any{"[static]connection.open": wit.Try2(connect), "[method]connection.execute": execute}
	v3 := maps.Clone(v2)
	v3["[method]connection.last-insert-rowid"] = func(c *connection) int64 { return c.LastRowID() }
	v3["[method]connection.changes"] = func(c *connection) uint64 { return uint64(c.Changes()) }
	v31 := maps.Clone(v3)
	for _, name := range []string{"[static]connection.open", "[method]connection.last-insert-rowid", "[method]connection.changes"} {
		v31[name+"-async"] = wit.Async(v3[name])
	}
	v31["[method]connection.execute-async"] = executeAsync
	named := func(name string, functions map[string]any) wasi.Interface {
		return wasi.Interface{Name: name, Resources: map[string]uint32{"connection": typeSQLConnection}, Functions: wit.AllFallible[sqlError](functions)}
	}
	return []wasi.Interface{named("fermyon:spin/sqlite@2.0.0", v2), named("spin:sqlite/sqlite@3.0.0", v3), named("spin:sqlite/sqlite@3.1.0", v31)}
}

type sqlError wit.Variant

func (sqlError) Cases() []wit.Variant {
	return append(wit.Plain("no-such-database", "access-denied", "invalid-connection", "database-full"), wit.Variant{Case: "io", Payload: ""})
}

// sqlErrorOf converts an error for the guest. Only errors that the guest caused are spelled out, because others may
// hold paths.
func sqlErrorOf(err error) sqlError {
	if refusal, ok := errors.AsType[sqldb.Refusal](err); ok {
		return sqlError{Case: "io", Payload: string(refusal)}
	}
	if errors.Is(err, sqldb.ErrFull) {
		return sqlError{Case: "database-full"}
	}
	return sqlError{Case: "io", Payload: "the database is unavailable"}
}

type sqlValue wit.Variant

func (sqlValue) Cases() []wit.Variant {
	return []wit.Variant{{Case: "integer", Payload: int64(0)}, {Case: "real", Payload: 0.0}, {Case: "text", Payload: ""}, {Case: "blob", Payload: []byte{}}, {Case: "null"}}
}

type sqlRow struct {
	Values []sqlValue `wit:"values"`
}

func rowOf(values []any) sqlRow {
	row := sqlRow{make([]sqlValue, len(values))}
	for i, value := range values {
		row.Values[i] = sqlValue{Case: "null", Payload: value}
		switch value.(type) {
		case int64:
			row.Values[i].Case = "integer"
		case float64:
			row.Values[i].Case = "real"
		case string:
			row.Values[i].Case = "text"
		case []byte:
			row.Values[i].Case = "blob"
		}
	}
	return row
}

func parametersOf(values []sqlValue) (parameters []any, size int) {
	parameters = make([]any, len(values))
	for i, value := range values {
		parameters[i], size = value.Payload, size+sqldb.ValueCost
		switch payload := value.Payload.(type) {
		case string:
			size += len(payload)
		case []byte:
			size += len(payload)
		}
	}
	return parameters, size
}

type connection struct {
	*sqldb.Connection
	name sqldb.Name
}

const awaited = "a SQLite statement"

// run executes a statement in a span of its own.
func (c *connection) run(ctx context.Context, parent tracing.Span, s *sqldb.Session, statement string, parameters []any, charge *exchange.Charge) (sqldb.Result, error) {
	span := parent.StartStatement("sqlite", string(c.name), statement)
	result, err := c.Execute(ctx, s, statement, parameters, charge.TrySet)
	span.End(tracing.FailureOf(err))
	return result, err
}

func (*connection) ResourceType() uint32 { return typeSQLConnection }

func (c *connection) Drop() { c.Reset() }

// connect returns a handle to a granted database. Any other name is denied, whether or not such a database exists, so that
// a guest cannot tell what others have.
func connect(h *wasi.Host, label string) (*connection, error) {
	name := sqldb.Name(cmp.Or(label, sqldb.DefaultName))
	granted := wasi.GrantOf[*grant](h)
	if !slices.Contains(granted.names, name) {
		h.Warn("the guest was denied a database; grant it with "+mention.SettingWith(Databases.Name, "NAME"), "database", label[:min(len(label), 100)])
		return nil, wit.Case("access-denied")
	}
	return &connection{granted.from.Open(name).Connect(), name}, nil
}

type queryResult struct {
	Columns []string `wit:"columns"`
	Rows    []sqlRow `wit:"rows"`
}

func execute(h *wasi.Host, c *connection, statement string, values []sqlValue) (queryResult, error) {
	parameters, _ := parametersOf(values)
	var result sqldb.Result
	var err error
	session := sessionOf(h)
	charge := h.Budget.Data()
	defer charge.Release() // The rows are copied to the guest as this returns.
	run := func() {
		result, err = c.run(session.Context(), h.Span(), session, statement, parameters, &charge)
	}
	// A query waits for no lock and no sync, so the guest keeps its core. A long query loses it after one time slice,
	// like any computation.
	if start := strings.TrimSpace(statement); strings.EqualFold(start[:min(len(start), len("select"))], "select") {
		run()
	} else {
		h.Block(awaited, run)
	}
	if err != nil {
		h.Block(awaited, func() {}) // A request that has ended traps here.
		return queryResult{}, wasi.Failure[sqlError]{Value: sqlErrorOf(err)}
	}
	rows := make([]sqlRow, len(result.Rows))
	for i, values := range result.Rows {
		rows[i] = rowOf(values)
	}
	return queryResult{result.Columns, rows}, nil
}

type (
	rowStream struct {
		Columns []string
		Rows    wit.Stream[sqlRow]
		End     wit.Future[wit.Result[wit.Unit, sqlError]]
	}
	streamResult = wit.Result[rowStream, sqlError]
)

// executeAsync runs the statement to its end before it returns. So a write is made, or its error
// is told, even if the guest never looks at the rows, and no reader can hold a transaction open.
func executeAsync(h *wasi.Host, c *connection, statement string, values []sqlValue) wit.Later[streamResult] {
	parameters, size := parametersOf(values)
	session, parent := sessionOf(h), h.Span()
	var result sqldb.Result
	var err error
	pending := h.NewAsyncCall(exchange.AsyncWork{Subject: awaited, Arguments: len(statement) + size, Run: func(ctx context.Context, charge *exchange.Charge) {
		if result, err = c.run(ctx, parent, session, statement, parameters, charge); err != nil {
			charge.Release()
		}
	}})
	return wit.Later[streamResult]{Abandon: pending.Cancel, Poll: func() (streamResult, abi.Progress) {
		charge, isDone := pending.IsDone()
		switch {
		case !isDone:
			return streamResult{}, abi.Waiting
		case err != nil:
			return streamResult{Failed: true, Err: sqlErrorOf(err)}, abi.Done
		}
		rows := p3.StreamOf(h, result.Rows, rowOf, charge)
		return streamResult{Value: rowStream{result.Columns, rows, p3.Success[sqlError](h)}}, abi.Done
	}}
}
