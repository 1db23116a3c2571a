package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/store/postgres"
)

const system = "postgresql"

// A builder is an address that has yet to be opened, with the roots that the guest has given for it.
type builder struct {
	address, roots string
	charge         exchange.Charge
}

func (*builder) ResourceType() uint32 { return typeBuilder }

// Drop lets go of the texts.
func (b *builder) Drop() {
	b.address, b.roots = "", ""
	b.charge.Release()
}

func newBuilder(h *wasi.Host, address string) *builder {
	b := &builder{address: address, charge: h.Budget.Data()}
	b.charge.Set(len(address))
	return b
}

func (b *builder) setRoots(certificates string) error {
	if err := postgres.CheckRoots(certificates); err != nil {
		return failure{otherFailure, fmt.Errorf("invalid root certificate: %w", err)}
	}
	b.charge.Set(len(b.address) + len(certificates))
	b.roots = certificates
	return nil
}

// A connection is the same under every version of the interface.
type connection struct {
	*postgres.Connection
	to       outbound.Destination
	database string
	// texts is the charge for its target. buffers is the one for its real connection, and belongs to whoever uses that.
	texts, buffers exchange.Charge
}

func (*connection) ResourceType() uint32 { return typeConnection }

// Drop gives the real connection back to the pool.
func (c *connection) Drop() {
	c.Release()
	c.texts.Release()
}

// A task is what a call does that may wait. It is made on the guest's goroutine, and may run on another.
type task[T any] struct {
	// holds is how many bytes it keeps in memory from the start. run sets result to the size of what it returns.
	holds int
	run   func(ctx context.Context, result *exchange.Charge) (T, error)
	// opened is the connection that it opens, if any.
	opened *connection
}

// undo is for a task that has failed or been cancelled, whose result the guest will never get.
func (t task[T]) undo() {
	if t.opened != nil {
		t.opened.Drop()
	}
}

func failedTask[T any](err error) task[T] {
	return task[T]{run: func(context.Context, *exchange.Charge) (none T, _ error) { return none, err }}
}

// opening checks an address against the grant, and returns the task that connects to it. roots may be empty.
func opening(h *wasi.Host, addressText, roots string) task[*connection] {
	address, err := postgres.ParseAddress(addressText)
	if err != nil {
		return failedTask[*connection](failure{connectionFailed, err})
	}
	host, err := outbound.ParseHost(address.Host)
	if err != nil {
		return failedTask[*connection](failure{connectionFailed, err})
	}
	address.Host = host.String() // What is dialled is what the rules are asked about.
	granted, warn := wasi.GrantOf[*grant](h), h.Warner()
	to := outbound.Destination{Scheme: outbound.PostgresScheme, Host: host, Port: address.Port}
	origin := outbound.PostgresScheme + "://" + net.JoinHostPort(address.Host, strconv.Itoa(int(address.Port)))
	reach := outbound.Decide(granted.rules, to)
	if reach == outbound.Nowhere {
		warn("connection to PostgreSQL denied; allow it with "+mention.SettingWith(outbound.AllowHost.Name, "postgres://HOST:PORT"), "host", origin)
		return failedTask[*connection](failure{connectionFailed, fmt.Errorf("address %s is not permitted", origin)})
	}

	c := &connection{to: to, database: address.Database, texts: h.Budget.Data(), buffers: h.Budget.Overhead()}
	const records = 512
	c.texts.Set(records + 2*len(addressText) + len(roots))
	target := postgres.Target{Address: address, Roots: cmp.Or(roots, granted.roots)}
	c.Connection = granted.pool.Connect(target, reach.Dialer().DialContext, c.buffers.TrySet)
	session, parent, grants := sessionOf(h), h.Span(), h.Grants
	return task[*connection]{opened: c, run: func(ctx context.Context, _ *exchange.Charge) (*connection, error) {
		span := parent.StartStoreCall(system, c.database, "connect")
		grants.DescribePeer(span, to)
		err := c.Open(ctx, session)
		endSpan(span, err)
		if _, isExhausted := errors.AsType[postgres.ExhaustedError](err); isExhausted {
			warn("no connection to PostgreSQL was free; see "+mention.Setting(MaxConnections.Name), "host", origin)
		} else if err != nil && ctx.Err() == nil {
			warn("connection to PostgreSQL failed", "host", origin, "cause", wasi.Clip(err.Error()))
		}
		return c, err
	}}
}

func endSpan(span tracing.Span, err error) {
	if !span.IsOn() {
		return
	}
	if fromServer, ok := errors.AsType[*pgconn.PgError](err); ok {
		code := validText(fromServer.Code, len("42P01"))
		span.Describe(tracing.Text("db.response.status_code", code))
		span.End(code)
		return
	}
	span.End(tracing.FailureOf(err))
}

// running returns the task of a statement. It keeps the rows if it is given a place for them.
func running[P wasi.Variant](h *wasi.Host, c *connection, sql string, parameters []P, rows receiver) task[postgres.Result] {
	statement, size, err := statementOf(sql, parameters)
	if err != nil {
		return failedTask[postgres.Result](failure{badParameter, err})
	}
	session, parent, grants := sessionOf(h), h.Span(), h.Grants
	return task[postgres.Result]{holds: size, run: func(ctx context.Context, charge *exchange.Charge) (postgres.Result, error) {
		span := parent.StartStatement(system, c.database, statement.SQL)
		grants.DescribePeer(span, c.to)
		var to postgres.Receiver
		if rows != nil {
			rows.chargeTo(charge)
			to = rows
		}
		result, err := c.Run(ctx, session, statement, to)
		if err == nil && rows != nil {
			err = rows.keepColumns(result.Columns)
		}
		endSpan(span, err)
		return result, err
	}}
}
