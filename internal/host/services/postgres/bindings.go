package postgres

import (
	"context"
	"maps"

	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/postgres"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

const awaited = "PostgreSQL"

type dialect4 = dialect[type4, value4, detailedError]

func interfaces() []wasi.Interface {
	v2 := &dialect[type2, value2, plainError]{kinds: setOf(kinds2()), errorOf: plainErrorOf, typeOf: func(kind, _ string) type2 { return type2(kind) }}
	v3 := &dialect[type3, value3, plainError]{kinds: setOf(kinds3()), errorOf: plainErrorOf, typeOf: func(kind, _ string) type3 { return type3(kind) }}
	v4 := &dialect4{kinds: setOf(kinds4()), errorOf: detailedErrorOf, keepsOthers: true, typeOf: func(kind, typeName string) type4 {
		if kind == otherType {
			return type4{Case: kind, Payload: typeName}
		}
		return type4{Case: kind}
	}}
	v40 := connectionFunctions[parameter4](v4)
	v41 := with(v40, builderFunctions(v4))
	connections := map[string]uint32{"connection": typeConnection}
	withBuilders := map[string]uint32{"connection": typeConnection, "connection-builder": typeBuilder}
	return []wasi.Interface{
		{Name: "fermyon:spin/postgres@2.0.0", Resources: connections, Functions: connectionFunctions[parameter2](v2)},
		{Name: "spin:postgres/postgres@3.0.0", Resources: connections, Functions: connectionFunctions[parameter3](v3)},
		{Name: "spin:postgres/postgres@4.0.0", Resources: connections, Functions: v40},
		{Name: "spin:postgres/postgres@4.1.0", Resources: withBuilders, Functions: v41},
		{Name: "spin:postgres/postgres@4.2.0", Resources: withBuilders, Functions: with(v41, asyncFunctions(v4))},
	}
}

func with(earlier, added map[string]any) map[string]any {
	maps.Copy(added, earlier)
	return added
}

func connectionFunctions[Parameter wasi.Variant, Type any, Value, Error wasi.Variant](d *dialect[Type, Value, Error]) map[string]any {
	return wit.AllFallible[Error](map[string]any{
		"[static]connection.open": wit.Try2(func(h *wasi.Host, address string) (*connection, error) {
			return wait(h, d.errorOf, opening(h, address, ""))
		}),
		"[method]connection.query": func(h *wasi.Host, c *connection, sql string, parameters []Parameter) (rowSet[Type, Value], error) {
			kept := &rows[Type, Value, Error]{dialect: d}
			_, err := wait(h, d.errorOf, running(h, c, sql, parameters, kept))
			return kept.rowSet, err
		},
		"[method]connection.execute": func(h *wasi.Host, c *connection, sql string, parameters []Parameter) (uint64, error) {
			result, err := wait(h, d.errorOf, running(h, c, sql, parameters, nil))
			return uint64(result.Affected), err
		},
	})
}

func builderFunctions(d *dialect4) map[string]any {
	return wit.AllFallible[detailedError](map[string]any{
		"[constructor]connection-builder": newBuilder,
		"[method]connection-builder.set-ca-root": func(b *builder, certificates string) error {
			if err := b.setRoots(certificates); err != nil {
				return wasi.Failure[detailedError]{Value: d.errorOf(err)}
			}
			return nil
		},
		"[method]connection-builder.build": func(h *wasi.Host, b *builder) (*connection, error) {
			return wait(h, d.errorOf, opening(h, b.address, b.roots))
		},
	})
}

type rowStream struct {
	Columns []column[type4]
	Rows    wit.Stream[[]value4]
	End     wit.Future[wit.Result[wit.Unit, detailedError]]
}

// asyncFunctions run a statement to its end before they return, as SQLite's do. So a write is made, or its error is told, even
// if the guest never looks at the rows.
func asyncFunctions(d *dialect4) map[string]any {
	opened := func(c *connection, _ *exchange.Charge) *connection { return c }
	return map[string]any{
		"[static]connection.open-async": func(h *wasi.Host, address string) laterResult[*connection] {
			return later(h, opening(h, address, ""), opened)
		},
		"[method]connection-builder.build-async": func(h *wasi.Host, b *builder) laterResult[*connection] {
			return later(h, opening(h, b.address, b.roots), opened)
		},
		"[method]connection.execute-async": func(h *wasi.Host, c *connection, sql string, parameters []parameter4) laterResult[uint64] {
			return later(h, running(h, c, sql, parameters, nil), func(result postgres.Result, _ *exchange.Charge) uint64 { return uint64(result.Affected) })
		},
		"[method]connection.query-async": func(h *wasi.Host, c *connection, sql string, parameters []parameter4) laterResult[rowStream] {
			kept := &rows[type4, value4, detailedError]{dialect: d}
			return later(h, running(h, c, sql, parameters, kept), func(_ postgres.Result, charge *exchange.Charge) rowStream {
				stream := p3.StreamOf(h, kept.Rows, func(row []value4) []value4 { return row }, charge.Move())
				return rowStream{kept.Columns, stream, p3.Success[detailedError](h)}
			})
		},
	}
}

// wait does a task for a guest that blocks.
func wait[T any, Error wasi.Variant](h *wasi.Host, errorOf func(error) Error, t task[T]) (value T, err error) {
	charge := h.Budget.Data()
	defer charge.Release() // The result is copied to the guest as this returns.
	ctx := sessionOf(h).Context()
	h.Block(awaited, func() { value, err = t.run(ctx, &charge) })
	if err != nil {
		t.undo()
		return value, wasi.Failure[Error]{Value: errorOf(err)}
	}
	return value, nil
}

type laterResult[T any] = wit.Later[wit.Result[T, detailedError]]

// later does a task as an async call, so that the guest goes on meanwhile. finish may take over the charge of its result.
func later[T, Result any](h *wasi.Host, t task[T], finish func(T, *exchange.Charge) Result) laterResult[Result] {
	var value T
	var failed *detailedError
	pending := h.NewAsyncCall(exchange.AsyncWork{Subject: awaited, Arguments: t.holds, Run: func(ctx context.Context, charge *exchange.Charge) {
		var err error
		if value, err = t.run(ctx, charge); err != nil {
			failed = new(detailedErrorOf(err)) // This is small, and the error itself need not be.
		}
	}})
	return laterResult[Result]{
		Abandon: func() {
			pending.Cancel()
			t.undo()
		},
		Poll: func() (result wit.Result[Result, detailedError], _ abi.Progress) {
			charge, isDone := pending.IsDone()
			defer charge.Release()
			switch {
			case !isDone:
				return result, abi.Waiting
			case failed != nil:
				t.undo()
				result.Failed, result.Err = true, *failed
			default:
				result.Value = finish(value, &charge)
			}
			return result, abi.Done
		},
	}
}
