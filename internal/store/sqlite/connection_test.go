package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ncruces/go-sqlite3"
)

func TestEachKindOfValueComesBackAsItWasBound(t *testing.T) {
	t.Parallel()
	conn := openAt(t, "memory", Options{InMemory: true})
	var got []any
	keep := func(row *sqlite3.Stmt) error {
		got = append(got, Value(row, 0))
		return nil
	}
	for _, value := range []any{int64(-1), 0.5, "a\x00b", "", []byte{1}, []byte(nil), nil} {
		must(conn.Query("SELECT ?", keep, value))
	}
	if want := []any{int64(-1), 0.5, "a\x00b", "", []byte{1}, []byte{}, nil}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v", got)
	}
	if err := conn.Query("SELECT ?", nil); !errors.Is(err, sqlite3.RANGE) {
		t.Errorf("without its parameter: got %v", err)
	}
}

func TestTextHasAtMostOneStatement(t *testing.T) {
	t.Parallel()
	conn := openAt(t, "memory", Options{InMemory: true})
	for text, want := range map[string]error{
		"SELECT 1; -- comment": nil, "-- nothing": nil, "SELECT nonsense": sqlite3.ERROR,
		"SELECT 1; SELECT 2": ErrSeveralStatements, "SELECT 1; nonsense": ErrSeveralStatements, "SELECT 1\x00 + 1": ErrSeveralStatements,
	} {
		if _, err := conn.Statement(text); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestOnlySoManyShortStatementsStayPrepared(t *testing.T) {
	t.Parallel()
	conn := openAt(t, "memory", Options{InMemory: true})
	expect := func(when string, want int) {
		prepared := 0
		for range conn.Stmts() {
			prepared++
		}
		if prepared != want {
			t.Errorf("%s: %d are prepared, want %d", when, prepared, want)
		}
	}
	must(conn.Query("SELECT 1"+strings.Repeat(" ", maxKeptText), nil))
	expect("after a long one", 0)
	for i := range 2 * maxStatements {
		must(conn.Query(fmt.Sprint("SELECT ", i/2), nil))
	}
	expect("at the limit", maxStatements)
	extra := get(conn.Statement("SELECT 'extra'"))
	expect("past the limit", 1)
	conn.Discard(extra)
	expect("after Discard", 0)
}

func TestAStatementEndsWithItsContext(t *testing.T) {
	t.Parallel()
	conn, cause := openAt(t, "memory", Options{InMemory: true}), errors.New("enough")
	ctx, cancel := context.WithCancelCause(t.Context())
	err := conn.Do(ctx, func() error {
		return conn.Query("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i+1 FROM n LIMIT 1000000) SELECT i FROM n", func(*sqlite3.Stmt) error {
			cancel(cause)
			return nil
		})
	})
	if !errors.Is(err, cause) || conn.IsBroken() || conn.Query("SELECT 1", nil) != nil {
		t.Errorf("got %v; broken: %v", err, conn.IsBroken())
	}
}

func TestAStatementThatIgnoresItsInterruptIsAborted(t *testing.T) {
	t.Parallel()
	conn, cause := openAt(t, "memory", Options{InMemory: true}), errors.New("enough")
	ctx, cancel := context.WithCancelCause(t.Context())
	err := conn.DoUntrusted(ctx, func() error {
		cancel(cause)
		// This reads the connection's memory, and never looks for an interrupt.
		for begin := time.Now(); time.Since(begin) < time.Minute; {
			conn.GetAutocommit()
		}
		return nil
	})
	if !errors.Is(err, cause) || !conn.IsBroken() {
		t.Errorf("got %v; broken: %v", err, conn.IsBroken())
	}
}

func TestAConnectionThatRunsOutOfMemoryIsBroken(t *testing.T) {
	t.Parallel()
	conn := openAt(t, "memory", Options{InMemory: true})
	for _, c := range []struct {
		size int64
		want error
	}{{1 << 20, nil}, {16 << 20, ErrOutOfMemory}} {
		err := conn.Do(t.Context(), func() error { return conn.Query("SELECT zeroblob(?) || 'x'", nil, c.size) })
		if !errors.Is(err, c.want) || conn.IsBroken() != (c.want != nil) {
			t.Errorf("%d bytes: got %v; broken: %v", c.size, err, conn.IsBroken())
		}
	}
}

func TestOnlyWhatWasCommittedIsCheckpointed(t *testing.T) {
	t.Parallel()
	conn, path := newDatabase(t)
	must(conn.Exec("BEGIN; INSERT INTO t VALUES (10)"))
	if conn.Rollback(); sumOf(conn) != 1 || !HasPendingWrites(path) {
		t.Errorf("after a rollback the sum is %d; pending: %v", sumOf(conn), HasPendingWrites(path))
	}
	must(conn.Exec("BEGIN; INSERT INTO t VALUES (100)"))
	conn.CloseAndCheckpoint()
	if sum := sumOf(openAt(t, path, Options{Alone: true})); sum != 1 || HasPendingWrites(path) {
		t.Errorf("the file alone has the sum %d; pending: %v", sum, HasPendingWrites(path))
	}
}

func TestACopyReplacesADatabaseAndItsLogIsSetAside(t *testing.T) {
	t.Parallel()
	source, _ := newDatabase(t)
	must(source.Exec("INSERT INTO t VALUES (10)"))
	old, path := newDatabase(t)
	old.Close()
	before, draft := get(StampOf(path)), get(NewPrivateDraft(path))
	defer draft.Discard()
	must(source.CopyTo(t.Context(), draft.Path))
	must(draft.ReplaceDatabase(path))
	aside := get(StampOf(path + LogSuffix + ".replaced"))
	if sum := sumOf(openAt(t, path, Options{})); sum != 11 || before.IsAt(path) || aside.Size == 0 {
		t.Errorf("the sum is %d, and the folder has %s", sum, namesIn(filepath.Dir(path)))
	}
}

func TestDamageThatPageChecksumsMissIsReported(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(file, log *os.File){
		"none":                 func(_, _ *os.File) {},
		"checksums turned off": func(file, _ *os.File) { get(file.WriteAt([]byte{0}, reservedBytesAt)) },
		"a page of zeroes":     func(file, _ *os.File) { get(file.WriteAt(make([]byte, PageSize), PageSize)) },
		"a byte of the log":    func(_, log *os.File) { get(log.WriteAt([]byte{0xff}, logHeaderSize+frameHeaderSize+1000)) },
	} {
		path := filepath.Join(t.TempDir(), "database")
		must(os.WriteFile(path, nil, 0o600))
		writer := openAt(t, path, Options{})
		must(writer.EnableChecksums("main"))
		must(writer.Exec(`CREATE TABLE in_file AS SELECT 1; CREATE TABLE in_log(x); PRAGMA journal_mode=WAL; INSERT INTO in_log VALUES (1)`))
		file, log := get(os.OpenFile(path, os.O_RDWR, 0)), get(os.OpenFile(path+LogSuffix, os.O_RDWR, 0))
		damage(file, log)
		reader, err := Open(path, Options{MaxMemory: 16 << 20, Checksummed: true})
		if err == nil {
			err = reader.Query("SELECT * FROM in_file, in_log", nil)
			reader.Close()
		}
		if (err == nil) != (name == "none") || err != nil && !errors.Is(err, sqlite3.IOERR_DATA) {
			t.Errorf("%s: got %v", name, err)
		}
		must(errors.Join(file.Close(), log.Close()))
	}
}

func TestNoPartOfAPathIsTakenForAnOption(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "new folder", "a+b %41?mode=ro#c")
	if _, err := Open(path, Options{MaxMemory: 16 << 20}); !errors.Is(err, sqlite3.CANTOPEN) {
		t.Errorf("before it exists: got %v", err)
	}
	must(get(Create(path, path)).Close())
	must(openAt(t, path, Options{}).Exec("CREATE TABLE t(x)"))
	if !HasMagic(get(ReadHeader(path))) {
		t.Errorf("the folder has %s", namesIn(filepath.Dir(path)))
	}
}

func TestIsName(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]bool{
		"a": true, "A-z_0.9": true, strings.Repeat("a", 64): true, strings.Repeat("a", 65): false,
		"": false, ".a": false, "a/b": false, "a:b": false, "a b": false, "ä": false,
	} {
		if IsName(name) != want {
			t.Errorf("%q: want %v", name, want)
		}
	}
}
