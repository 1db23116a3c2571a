package postgres

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/internal/testing/postgrestest"
)

func TestMain(m *testing.M) {
	// None of these may reach a connection, or keep one from being made.
	for _, pair := range []string{"PGSERVICE=missing", "PGPASSWORD=leaked", "PGDATABASE=leaked", "PGOPTIONS=leaked", "PGAPPNAME=leaked", "PGTZ=leaked",
		"PGSSLMODE=wrong", "PGSSLROOTCERT=/missing", "PGPORT=wrong", "PGCONNECT_TIMEOUT=wrong", "PGREQUIREAUTH=wrong", "PGTARGETSESSIONATTRS=wrong"} {
		name, value, _ := strings.Cut(pair, "=")
		_ = os.Setenv(name, value)
	}
	os.Exit(m.Run())
}

type fixture struct {
	*testing.T
	*postgrestest.Server
	pools Pools
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	server, err := postgrestest.Start()
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{T: t, Server: server}
	t.Cleanup(func() {
		f.pools.Close()
		_ = server.Close()
	})
	return f
}

func (f *fixture) tryOpen(pool *Pool, s *Session, user string) (*Connection, error) {
	address, err := ParseAddress(f.Address(user) + "&connect_timeout=60")
	if err != nil {
		f.Fatal(err)
	}
	c := pool.Connect(Target{Address: address}, (&net.Dialer{}).DialContext, func(int) error { return nil })
	return c, c.Open(s.Context(), s)
}

// open returns a connection in a session of its own.
func (f *fixture) open(pool *Pool, user string) (*Connection, *Session) {
	f.Helper()
	s := NewSession(f.Context())
	c, err := f.tryOpen(pool, s, user)
	if err != nil {
		f.Fatal(err)
	}
	return c, s
}

func (f *fixture) until(what string, holds func() bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("gave up waiting until %s; the server has heard %q", what, f.Heard())
		}
	}
}

func (f *fixture) hears(line string) {
	f.Helper()
	f.until("it hears "+line, func() bool { return slices.Contains(f.Heard(), line) })
}

// end closes a session, and waits until its connection is idle or gone.
func (f *fixture) end(pool *Pool, s *Session) {
	s.Close()
	f.until("the slot is free", func() bool { return len(pool.slots) == 0 })
}

// A counter is a receiver that counts bytes.
type counter int

func (*counter) NeedsName(uint32) bool { return false }

func (c *counter) Row(_ []Column, values [][]byte) error {
	*c += counter(len(values[0]))
	return nil
}

func run(c *Connection, s *Session, sql string) (received counter, _ error) {
	_, err := c.Run(s.Context(), s, Statement{SQL: sql}, &received)
	return received, err
}

func TestAConnectionIsResetBeforeItIsLentAgainAndOnlyWithinItsPool(t *testing.T) {
	f := newFixture(t)
	pool, other := f.pools.NewPool(4), f.pools.NewPool(4)
	for _, request := range []struct {
		pool      *Pool
		user, sql string
	}{{pool, "ann", "begin"}, {pool, "ann", "second"}, {other, "ann", "third"}, {pool, "bob", "fourth"}} {
		c, s := f.open(request.pool, request.user)
		if _, err := run(c, s, request.sql); err != nil {
			t.Fatal(err)
		}
		f.end(request.pool, s)
	}
	connect := "connect map[client_encoding:UTF8 database:test user:"
	want := []string{
		"1 " + connect + "ann]", "1 begin", "1 ROLLBACK", "1 DISCARD ALL", "1 second", "1 DISCARD ALL",
		"2 " + connect + "ann]", "2 third", "2 DISCARD ALL", "3 " + connect + "bob]", "3 fourth", "3 DISCARD ALL",
	}
	if got := f.Heard(); !slices.Equal(got, want) {
		t.Errorf("the server has heard\n%q, want\n%q", got, want)
	}
}

func TestAPoolStaysWithinItsLimit(t *testing.T) {
	f := newFixture(t)
	pool := f.pools.NewPool(2)
	_, s := f.open(pool, "ann")
	if _, err := f.tryOpen(pool, s, "ann"); err != nil {
		t.Fatalf("the last connection within the limit: %v", err)
	}
	if _, err := f.tryOpen(pool, s, "ann"); !errors.Is(err, ExhaustedError{2}) {
		t.Errorf("a request that has them all got %v", err)
	}
	waiting, opened := NewSession(t.Context()), make(chan error)
	go func() {
		_, err := f.tryOpen(pool, waiting, "bob")
		opened <- err
	}()
	s.Close()
	if err := <-opened; err != nil {
		t.Fatalf("a request that has waited got %v", err)
	}
	f.end(pool, waiting)
	f.pools.mu.Lock()
	defer f.pools.mu.Unlock()
	if len(f.pools.idle) != 2 {
		t.Errorf("%d connections are idle, want 2", len(f.pools.idle))
	}
}

func TestABrokenConnectionIsReplacedOnlyBetweenRequests(t *testing.T) {
	f := newFixture(t)
	pool := f.pools.NewPool(1)
	c, s := f.open(pool, "ann")
	socket := c.link.socket
	f.end(pool, s)
	f.HangUp()
	f.until("the close has arrived", func() bool { return !socket.isQuiet() })

	c, s = f.open(pool, "ann")
	if _, err := run(c, s, "hang up"); err == nil {
		t.Error("a statement without an answer has succeeded")
	}
	if _, err := run(c, s, "write"); !errors.As(err, new(ConnectError)) {
		t.Errorf("the next statement got %v", err)
	}
	f.end(pool, s)
	s = NewSession(t.Context()) // As in an instance that is used again.
	defer s.Close()
	if _, err := run(c, s, "later"); err != nil {
		t.Error(err)
	}
	if heard := strings.Join(f.Heard(), "\n"); strings.Count(heard, "hang up") != 1 || strings.Contains(heard, "write") {
		t.Errorf("the server has heard\n%s", heard)
	}
}

func TestAStatementIsCancelledWithItsRequest(t *testing.T) {
	f := newFixture(t)
	pool := f.pools.NewPool(1)
	c, s := f.open(pool, "ann")
	ended := make(chan error)
	go func() {
		_, err := run(c, s, "stall")
		ended <- err
	}()
	f.hears("1 stall")
	f.end(pool, s)
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	f.hears("1 cancel")
}

func TestAFlushClosesConnectionsThatAreLent(t *testing.T) {
	f := newFixture(t)
	pool := f.pools.NewPool(1)
	c, s := f.open(pool, "ann")
	lent := c.link
	f.pools.Flush()
	f.end(pool, s)
	select {
	case <-lent.CleanupDone():
	default:
		t.Error("the connection is still open")
	}
}

func TestAServerCannotMakeTheHostHoldMuch(t *testing.T) {
	f := newFixture(t)
	for sql, want := range map[string]string{
		"rows 1 16777205": "<nil>", "rows 1 16777206": "exceeds limit", "error 20000000": "exceeds limit", "statuses": "<nil>",
		"wide row": "more than 1664 columns", "copy": "COPY", "garbage": "PostgreSQL would not",
	} {
		pool := f.pools.NewPool(1)
		c, s := f.open(pool, "ann")
		_, err := run(c, s, sql)
		if got := errorText(err); !strings.Contains(got, want) {
			t.Errorf("%s: got %.200s, want %s", sql, got, want)
		}
		if status := c.link.ParameterStatus("p1"); status != "" {
			t.Errorf("%s: a status was kept", sql)
		}
		if strings.HasPrefix(sql, "rows") {
			if got, err := run(c, s, "rows 2 3"); got != 6 || err != nil {
				t.Errorf("after %s, the next statement got %d bytes (%v)", sql, got, err)
			}
		}
		f.end(pool, s)
	}
}

func errorText(err error) string {
	if err == nil {
		return "<nil>"
	}
	return err.Error()
}

func TestALargeMessageIsChargedBeforeItIsRead(t *testing.T) {
	f := newFixture(t)
	c, s := f.open(f.pools.NewPool(1), "ann")
	defer s.Close()
	errFull, last := errors.New("full"), 0
	c.hold = func(bytes int) error {
		if bytes > 2<<20 {
			return errFull
		}
		last = bytes
		return nil
	}
	if got, err := run(c, s, "rows 1 1000000"); got != 1_000_000 || err != nil || last != connectionCost {
		t.Errorf("got %d bytes (%v), and %d stay charged", got, err, last)
	}
	if got, err := run(c, s, "rows 1 1100000"); got != 0 || !errors.Is(err, errFull) {
		t.Errorf("got %d bytes (%v)", got, err)
	}
}

func TestAServerThatOnlyWritesIsNotReadWithoutEnd(t *testing.T) {
	f := newFixture(t)
	c, s := f.open(f.pools.NewPool(1), postgrestest.DeafUser)
	socket, ended := c.link.socket, make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = run(c, s, strings.Repeat(" ", MaxStatement))
	}()
	f.until("it has read as much as it may", func() bool { return socket.early.Load() > smallMessage })
	time.Sleep(100 * time.Millisecond)
	if early := socket.early.Load(); early > 2*smallMessage {
		t.Errorf("%d bytes were read during the write", early)
	}
	s.Close()
	<-ended
}
