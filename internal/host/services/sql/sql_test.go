package sql

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/sqldb"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func newConnection(t *testing.T, settings ...string) (*wasi.Host, *connection) {
	h, _ := wasitest.Begin(t, wasitest.Grant(t, Service, append([]string{"sqlite=default", "data-dir=" + t.TempDir()}, settings...)...))
	t.Cleanup(func() { _ = h.End(nil) })
	return h, wasitest.Must(connect(h, ""))
}

// run returns the first value of a statement's result, or the error as the guest gets it.
func run(h *wasi.Host, c *connection, statement string) string {
	result, err := execute(h, c, statement, nil)
	if failure, isFailure := errors.AsType[wasi.Failure[sqlError]](err); isFailure {
		return fmt.Sprint(failure.Value.Case, ": ", failure.Value.Payload)
	}
	if len(result.Rows) == 0 {
		return ""
	}
	return fmt.Sprintf("%.20s", fmt.Sprint(result.Rows[0].Values[0].Payload))
}

func expect(t *testing.T, h *wasi.Host, c *connection, statement, start string) {
	t.Helper()
	if got := run(h, c, statement); !strings.HasPrefix(got, start) || start == "" && got != "" {
		t.Errorf("%s: got %q, want %q", statement, got, start)
	}
}

func TestOnlyAGrantedDatabaseOpens(t *testing.T) {
	t.Parallel()
	h, log := wasitest.Begin(t, wasitest.Grant(t, Service, "sqlite=a", "data-dir="+t.TempDir()))
	for label, want := range map[string]error{"a": nil, "": wit.Case("access-denied"), "./a": wit.Case("access-denied")} {
		if _, err := connect(h, label); !errors.Is(err, want) {
			t.Errorf("%q: got %v", label, err)
		}
	}
	if log.Count("denied a database") != 2 {
		t.Errorf("the log has %q", log)
	}
}

func TestEachKindOfValueComesBackAsItWent(t *testing.T) {
	t.Parallel()
	h, c := newConnection(t)
	values := []sqlValue{
		{Case: "integer", Payload: int64(-1)}, {Case: "real", Payload: 0.5}, {Case: "text", Payload: "ä"}, {Case: "blob", Payload: []byte{}}, {Case: "null"},
	}
	got, err := execute(h, c, "SELECT ? a, ? b, ? c, ? d, ? e", values)
	if want := (queryResult{strings.Fields("a b c d e"), []sqlRow{{values}}}); err != nil || !reflect.DeepEqual(got, want) || h.Budget.Used() != 0 {
		t.Errorf("got %v and %v, with %d bytes still charged", got, err, h.Budget.Used())
	}
}

func TestAGuestIsToldOnlyOfItsOwnFaults(t *testing.T) {
	t.Parallel()
	h, c := newConnection(t)
	expect(t, h, c, "SELECT * FROM absent", "io: SQL logic error: no such table: absent")
	notAFolder := filepath.Join(t.TempDir(), "file")
	wasitest.Must(0, os.WriteFile(notAFolder, nil, 0o600))
	h, c = newConnection(t, "data-dir="+notAFolder)
	expect(t, h, c, "SELECT 1", "io: the database is unavailable")
}

func TestTheSettingsLimitADatabaseAndItsMemory(t *testing.T) {
	t.Parallel()
	h, c := newConnection(t, "sqlite-max-size=256KiB", "sqlite-max-memory=4MiB")
	expect(t, h, c, "CREATE TABLE t AS SELECT zeroblob(200000)", "")
	expect(t, h, c, "INSERT INTO t VALUES (zeroblob(100000))", "database-full")
	expect(t, h, c, "SELECT length(zeroblob(100000) || 'x' || '') IS NOT NULL", "1")
	expect(t, h, c, "SELECT length(zeroblob(5000000) || 'x' || '') IS NOT NULL", "io: the statement needs more memory")
}

func TestATransactionEndsWithItsHandleOrItsRequest(t *testing.T) {
	t.Parallel()
	h, c := newConnection(t)
	expect(t, h, c, "CREATE TABLE t(x)", "")
	for _, end := range []func(){
		func() { h.Drop(c) },
		func() {
			_ = h.End(nil)
			wasitest.Next(t, h)
		},
	} {
		expect(t, h, c, "BEGIN", "")
		expect(t, h, c, "INSERT INTO t VALUES (1)", "")
		expect(t, h, c, "SELECT count(*) FROM t", "1")
		end()
		expect(t, h, c, "SELECT count(*) FROM t", "0")
	}
}

func TestARequestHoldsOnlySoManyTransactions(t *testing.T) {
	t.Parallel()
	h, first := newConnection(t)
	expect(t, h, first, "BEGIN", "")
	for range sqldb.MaxInUse - 1 {
		expect(t, h, wasitest.Must(connect(h, "")), "BEGIN", "")
	}
	extra := wasitest.Must(connect(h, ""))
	expect(t, h, extra, "BEGIN", "io: the request has 4 connections")
	h.Drop(first)
	expect(t, h, extra, "BEGIN", "")
}

func TestRowsNeedRoomInTheBudget(t *testing.T) {
	t.Parallel()
	h, c := newConnection(t)
	other := h.Budget.Data()
	other.Set(exchange.MaxHeld - 100_000)
	if _, err := execute(h, c, "SELECT zeroblob(90000)", nil); err != nil {
		t.Errorf("with room: got %v", err)
	}
	if _, err := execute(h, c, "SELECT zeroblob(100001)", nil); err == nil || h.Budget.Used() != int64(other.Bytes()) {
		t.Errorf("without room: got %v, with %d bytes charged", err, h.Budget.Used())
	}
}

func TestAsyncRowsStayChargedUntilTheirStreamEnds(t *testing.T) {
	t.Parallel()
	h, c := newConnection(t)
	if got := wasitest.Finish(h, executeAsync(h, c, "SELECT nonsense", nil).Poll); !got.Failed || got.Err.Case != "io" || h.Budget.Used() != 0 {
		t.Errorf("got %v, with %d bytes charged", got, h.Budget.Used())
	}
	got := wasitest.Finish(h, executeAsync(h, c, "SELECT zeroblob(5000) b", nil).Poll)
	if fmt.Sprint(got.Value.Columns) != "[b]" || h.Budget.Used() < 5000 {
		t.Errorf("got %v, with %d bytes charged", got, h.Budget.Used())
	}
	got.Value.Rows.Drop()
	if err := h.Store.Continue(func() bool { return h.Budget.Used() == 0 }, false); err != nil || h.Budget.Used() != 0 {
		t.Errorf("after a drop: got %v, with %d bytes charged", err, h.Budget.Used())
	}
}
