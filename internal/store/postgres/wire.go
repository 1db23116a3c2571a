package postgres

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// smallMessage is what a connection's usual charge covers. It has room for the description of a row with every column.
	smallMessage = 256 << 10
	// maxColumns is PostgreSQL's own limit.
	maxColumns = 1664
	// headerSize is that of a message's type and length. The length counts itself.
	headerSize = 5
)

// The types of message that a server sends, by what the wire does with them.
const (
	dataRow, rowDescription, errorResponse = 'D', 'T', 'E'
	// These are the others that connecting and running a statement need.
	expectedMessages = "RKZCI12nv"
	// No guest can ask for a notice, a notification or a parameter's status, and pgx would keep the last without limit.
	droppedMessages = "NAS"
	copyMessages    = "GHW"
)

var errCopy = errors.New("COPY from STDIN or to STDOUT is not supported, and has closed the connection")

// emptyRow stands in for a row that was refused.
var emptyRow = []byte{dataRow, 0, 0, 0, 6, 0, 0}

// A wire is the reader between a server and pgx. pgx allocates for a whole message as soon as it has read the length, so the
// wire looks at each length first. It is used by one goroutine at a time.
type wire struct {
	from *bufio.Reader
	// reserve is asked before pgx gets a message that is not small, with the memory that it will take. It is nil while no guest's
	// statement runs.
	reserve func(bytes int) error
	// refusal is why a row has been replaced by emptyRow. Every later row is too, until it is cleared.
	refusal error

	// left is how much of the current message has yet to be passed on. If that is a substitute, it is in standIn.
	left    int
	standIn []byte
}

func newWire(from io.Reader) *wire { return &wire{from: bufio.NewReaderSize(from, 8<<10)} }

func (w *wire) Read(p []byte) (n int, err error) {
	for w.left == 0 && len(w.standIn) == 0 {
		if err := w.beginMessage(); err != nil {
			return 0, err
		}
	}
	if len(w.standIn) > 0 {
		n = copy(p, w.standIn)
		w.standIn = w.standIn[n:]
		return n, nil
	}
	n, err = w.from.Read(p[:min(len(p), w.left)])
	w.left -= n
	return n, err
}

// beginMessage decides whether the next message is passed on, dropped or replaced.
func (w *wire) beginMessage() error {
	header, err := w.from.Peek(headerSize)
	if err != nil {
		return err
	}
	kind, size := header[0], 1+int(binary.BigEndian.Uint32(header[1:]))
	switch {
	case size < headerSize:
	case strings.IndexByte(droppedMessages, kind) >= 0:
		_, err := w.from.Discard(size)
		return err
	case strings.IndexByte(copyMessages, kind) >= 0:
		return errCopy
	case kind == dataRow:
		return w.beginRow(size)
	case kind == errorResponse:
		w.left = size
		return w.makeRoom(size, 2) // pgx copies each field.
	case size > smallMessage:
	case kind == rowDescription:
		w.left = size
		return w.checkColumns()
	case strings.IndexByte(expectedMessages, kind) >= 0:
		w.left = size
		return nil
	}
	return fmt.Errorf("the server has sent a message of type %q and %d bytes, which PostgreSQL would not", kind, size)
}

func (w *wire) beginRow(size int) error {
	if w.refusal == nil {
		w.refusal = w.makeRoom(size, 1)
	}
	if w.refusal == nil {
		w.left = size
		return w.checkColumns()
	}
	w.standIn = emptyRow
	_, err := w.from.Discard(size)
	return err
}

func (w *wire) checkColumns() error {
	start, err := w.from.Peek(headerSize + 2)
	if err == nil && binary.BigEndian.Uint16(start[headerSize:]) > maxColumns {
		err = fmt.Errorf("the server has sent a row of more than %d columns", maxColumns)
	}
	return err
}

func (w *wire) makeRoom(size, copies int) error {
	switch {
	case size <= smallMessage:
		return nil
	case size > MaxResult || w.reserve == nil:
		return ErrLargeResult
	}
	return w.reserve(copies << bits.Len(uint(size-1))) // pgx's buffers come in powers of two.
}

// A socket is the TCP connection below a wire, and below TLS.
type socket struct {
	*net.TCPConn
	isWriting atomic.Bool
	// early counts what has arrived during the writes of the current statement.
	early atomic.Int64
}

func (s *socket) Write(p []byte) (int, error) {
	s.isWriting.Store(true)
	defer s.isWriting.Store(false)
	return s.TCPConn.Write(p)
}

// Read holds back once much has arrived during a write. While a write is slow, pgx reads all that comes into memory, so that
// the two sides cannot block each other. A real server sends next to nothing then.
func (s *socket) Read(p []byte) (int, error) {
	for s.isWriting.Load() && s.early.Load() > smallMessage {
		time.Sleep(time.Millisecond)
	}
	n, err := s.TCPConn.Read(p)
	if s.isWriting.Load() {
		s.early.Add(int64(n))
	}
	return n, err
}

// isQuiet reports whether the server has neither sent anything nor closed its end. It does both as it shuts down.
func (s *socket) isQuiet() bool {
	raw, err := s.SyscallConn()
	if err != nil {
		return false
	}
	var peekErr error
	err = raw.Control(func(fd uintptr) {
		var one [1]byte
		_, _, peekErr = syscall.Recvfrom(int(fd), one[:], syscall.MSG_PEEK|syscall.MSG_DONTWAIT)
	})
	return err == nil && peekErr == syscall.EAGAIN
}
