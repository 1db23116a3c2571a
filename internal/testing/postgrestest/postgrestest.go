// Package postgrestest is a server that speaks PostgreSQL's protocol and behaves as no real one would. A statement's text says how.
// The tests that need a real server are in the fleet suite.
package postgrestest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/runner/runner/internal/base/bug"
)

// Statements has one of each kind that the server knows. It answers any other with no rows.
var Statements = []string{
	"rows 1 10", "rows 1 15000000", "rows 1 17000000", "rows 3 5000000", "rows 100000 1", "rows 1000000000 300000", "long numbers", "wide row",
	"error 100", "error 7000000", "error 100000000", "statuses", "copy", "garbage", "stall", "hang up", "begin",
}

// DeafUser is the user for whom the server never reads a statement, and sends notices without end once one has begun to arrive.
const DeafUser = "deaf"

// stallTime is how long the server keeps a client waiting.
const stallTime = 5 * time.Second

// A Server listens on loopback, and trusts every user.
type Server struct {
	net.Listener

	mu    sync.Mutex
	conns []net.Conn
	// heard has a line for each connection, statement and request to cancel.
	heard []string
}

// Start returns a server, which must be closed.
func Start() (*Server, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &Server{Listener: listener}
	bug.Go(func() {
		for number := uint32(1); ; number++ {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			bug.Go(func() { s.serve(conn, number) }, nil)
		}
	}, nil)
	return s, nil
}

// Address returns a connection string.
func (s *Server) Address(user string) string {
	return fmt.Sprintf("postgres://%s@%s/test?sslmode=disable", user, s.Addr())
}

// Heard returns lines such as "1 connect", "1 DISCARD ALL" and "1 cancel", which start with the number of their connection.
func (s *Server) Heard() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.heard)
}

// HangUp closes every connection, as a restart does.
func (s *Server) HangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}

func (s *Server) note(number uint32, what string) {
	const remembered = 1000
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.heard) < remembered {
		s.heard = append(s.heard, fmt.Sprintf("%d %.200s", number, what))
	}
}

func (s *Server) track(conn net.Conn) (forget func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns = append(s.conns, conn)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.conns = slices.DeleteFunc(s.conns, func(other net.Conn) bool { return other == conn })
	}
}

func (s *Server) serve(conn net.Conn, number uint32) {
	defer conn.Close()
	defer s.track(conn)()
	c := &client{Backend: pgproto3.NewBackend(conn, conn), conn: conn, status: 'I'}
	switch first, _ := c.ReceiveStartupMessage(); first := first.(type) {
	case *pgproto3.CancelRequest:
		s.note(first.ProcessID, "cancel")
		return
	case *pgproto3.StartupMessage:
		s.note(number, fmt.Sprint("connect ", first.Parameters))
		c.Send(&pgproto3.AuthenticationOk{})
		c.Send(&pgproto3.BackendKeyData{ProcessID: number, SecretKey: []byte("abcd")})
		if c.ready() != nil || first.Parameters["user"] == DeafUser {
			c.flood()
			return
		}
	default:
		return
	}
	for statement := ""; ; {
		message, err := c.Receive()
		switch message := message.(type) {
		case *pgproto3.Parse:
			statement = message.Query
		case *pgproto3.Query:
			s.note(number, message.String)
			c.status = 'I'
			err = c.complete()
		case *pgproto3.Sync:
			s.note(number, statement)
			err = c.answer(statement)
		case *pgproto3.Terminate:
			return
		}
		if err != nil {
			return
		}
	}
}

type client struct {
	*pgproto3.Backend
	conn   net.Conn
	status byte
}

func (c *client) ready() error {
	c.Send(&pgproto3.ReadyForQuery{TxStatus: c.status})
	return c.Flush()
}

func (c *client) complete() error {
	c.Send(&pgproto3.CommandComplete{CommandTag: []byte("SELECT 1")})
	return c.ready()
}

func (c *client) flood() {
	_, err := c.conn.Read(make([]byte, 1))
	_ = c.conn.SetDeadline(time.Now().Add(stallTime))
	for err == nil {
		c.Send(&pgproto3.NoticeResponse{Message: strings.Repeat("x", 100_000)})
		err = c.Flush()
	}
}

func (c *client) describe(oid uint32) {
	c.Send(&pgproto3.RowDescription{Fields: []pgproto3.FieldDescription{{Name: []byte("value"), DataTypeOID: oid, Format: pgtype.BinaryFormatCode}}})
}

func (c *client) answer(statement string) (err error) {
	var count, size int
	word, rest, _ := strings.Cut(statement, " ")
	_, _ = fmt.Sscan(rest, &count, &size)
	_ = c.conn.SetWriteDeadline(time.Now().Add(stallTime))
	switch word {
	case "rows":
		c.describe(pgtype.TextOID)
		row := &pgproto3.DataRow{Values: [][]byte{bytes.Repeat([]byte("x"), size)}}
		for i := 0; i < count && err == nil; i++ {
			if c.Send(row); size > 100 || i%1000 == 0 {
				err = c.Flush()
			}
		}
	case "long":
		c.describe(pgtype.NumericArrayOID)
		c.Send(&pgproto3.DataRow{Values: [][]byte{longNumbers()}})
	case "wide":
		c.describe(pgtype.TextOID)
		c.Send(&pgproto3.DataRow{Values: make([][]byte, 60_000)})
	case "error":
		c.Send(&pgproto3.ErrorResponse{Severity: "ERROR", Code: "XX000", Message: strings.Repeat("\xff", count)})
		return c.ready()
	case "statuses":
		for i := 0; i < 1000 && err == nil; i++ {
			c.Send(&pgproto3.ParameterStatus{Name: fmt.Sprint("p", i), Value: strings.Repeat("x", 100_000)})
			err = c.Flush()
		}
	case "copy":
		c.Send(&pgproto3.CopyInResponse{})
		return c.Flush()
	case "garbage":
		_, err = c.conn.Write(bytes.Repeat([]byte{0x7f}, 1000))
		return err
	case "stall":
		_ = c.conn.SetReadDeadline(time.Now().Add(stallTime))
		_, _ = c.conn.Read(make([]byte, 1))
		return io.EOF
	case "hang":
		return io.EOF
	case "begin":
		c.status = 'T'
	}
	if err != nil {
		return err
	}
	return c.complete()
}

// longNumbers returns an array of 140 KB that stands for 1.3 GB of digits.
func longNumbers() []byte {
	const count = 10_000
	array, _ := binary.Append(nil, binary.BigEndian, []uint32{1, 0, pgtype.NumericOID, count, 1})
	number, _ := binary.Append(nil, binary.BigEndian, []uint16{0, 10, 1, 32767, 0, 0, 1})
	return append(array, bytes.Repeat(number, count)...)
}
