package p2

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

func ioStreams() Interface {
	functions := map[string]any{
		"[method]input-stream.read":          wit.Try2((*InputStream).read),
		"[method]input-stream.blocking-read": wit.Try2((*InputStream).blockingRead),
		"[method]input-stream.skip":          func(s *InputStream, n uint64) (uint64, error) { return length(s.read(n)) },
		"[method]input-stream.blocking-skip": func(s *InputStream, n uint64) (uint64, error) { return length(s.blockingRead(n)) },
		"[method]input-stream.subscribe":     wit.Func1(func(s *InputStream) *Pollable { return On(&s.Family, s.source) }),

		"[method]output-stream.write":                    wit.Func3((*OutputStream).write),
		"[method]output-stream.blocking-write-and-flush": wit.Func3((*OutputStream).blockingWrite),
		"[method]output-stream.check-write":              wit.Try1((*OutputStream).checkWrite),
		"[method]output-stream.flush":                    wit.Func1((*OutputStream).flush),
		"[method]output-stream.blocking-flush":           wit.Func2((*OutputStream).blockingFlush),
		"[method]output-stream.subscribe":                wit.Func1(func(s *OutputStream) *Pollable { return On(&s.Family, s) }),
		"[method]output-stream.write-zeroes":             func(h *Host, s *OutputStream, n uint64) error { return s.write(h, zeroes(n)) },
		"[method]output-stream.splice":                   (*OutputStream).splice,

		"[method]output-stream.blocking-splice":                 (*OutputStream).blockingSplice,
		"[method]output-stream.blocking-write-zeroes-and-flush": func(h *Host, s *OutputStream, n uint64) error { return s.blockingWrite(h, zeroes(n)) },
	}
	return Interface{
		Name:      "wasi:io/streams" + Release,
		Resources: map[string]uint32{"input-stream": wasi.TypeInputStream, "output-stream": wasi.TypeOutputStream},
		Functions: wit.AllFallible[streamError](functions),
	}
}

var errWriteNotPermitted = errors.New("the guest wrote more than check-write permitted")

// An InputStream is a source of bytes as a guest sees it.
type InputStream struct {
	Family
	source  exchange.Source
	release func()
	failed  bool
	isStdin bool
}

// NewInputStream returns a stream that calls release when the guest drops it.
func NewInputStream(source exchange.Source, release func()) *InputStream {
	return &InputStream{source: source, release: release}
}

// ResourceType implements [abi.Resource].
func (*InputStream) ResourceType() uint32 { return wasi.TypeInputStream }

func (s *InputStream) Drop() {
	if s.release != nil {
		s.release()
	}
}

// read returns bytes that are valid until the stream's next use.
func (s *InputStream) read(limit uint64) ([]byte, error) {
	data, err := s.source.Take(int(min(limit, exchange.ChunkSize)))
	return data, reportOnce(&s.failed, err)
}

func (s *InputStream) blockingRead(limit uint64) ([]byte, error) {
	s.source.Await()
	return s.read(limit)
}

// reportOnce makes a stream-error. After one failure a stream is just closed.
func reportOnce(failed *bool, err error) error {
	if err == nil {
		return nil
	}
	if *failed {
		err = io.EOF
	}
	*failed = true
	return streamFailure{err}
}

func length(data []byte, err error) (uint64, error) { return uint64(len(data)), err }

// An OutputStream is a sink as a guest sees it.
type OutputStream struct {
	Family
	sink    wasi.Sink
	release func()
	failed  bool
	// reopen is set for standard output and error, and gets the same stream from another host.
	reopen func(*Host) *OutputStream
}

// NewOutputStream returns a stream that calls release when the guest drops it.
func NewOutputStream(sink wasi.Sink, release func()) *OutputStream {
	return &OutputStream{sink: sink, release: release}
}

// ResourceType implements [abi.Resource].
func (*OutputStream) ResourceType() uint32 { return wasi.TypeOutputStream }

func (s *OutputStream) Drop() {
	if s.release != nil {
		s.release()
	}
}

func (s *OutputStream) Ready() bool { return s.failed || wasi.Writable{Sink: s.sink}.Ready() }

func (s *OutputStream) checkWrite() (uint64, error) {
	available, err := s.sink.Available()
	if s.failed {
		err = io.EOF
	}
	return uint64(available), reportOnce(&s.failed, err)
}

// write, like wasmtime's, takes more than was permitted as long as the sink is not full.
func (s *OutputStream) write(_ *Host, contents wit.View) error {
	available, err := s.checkWrite()
	if err != nil || len(contents) == 0 {
		return err
	}
	if available == 0 {
		panic(errWriteNotPermitted)
	}
	return reportOnce(&s.failed, s.sink.Put(contents))
}

func (s *OutputStream) awaitCapacity(h *Host) (uint64, error) {
	for !s.Ready() {
		h.Sleep(time.Time{})
	}
	return s.checkWrite()
}

func (s *OutputStream) blockingWrite(h *Host, contents wit.View) error {
	if _, err := s.checkWrite(); err != nil {
		return err
	}
	return reportOnce(&s.failed, h.WriteAll(s.sink, contents))
}

// flush has nothing to start: whatever was written leaves as soon as the guest
// waits, returns, or has run for one more tick.
func (s *OutputStream) flush() error {
	_, err := s.checkWrite()
	return err
}

// blockingFlush returns only once more can be written, which guests count on.
func (s *OutputStream) blockingFlush(h *Host) error {
	_, err := s.awaitCapacity(h)
	return err
}

func (s *OutputStream) splice(h *Host, from *InputStream, limit uint64) (uint64, error) {
	available, err := s.checkWrite()
	if err != nil {
		return 0, err
	}
	data, err := from.read(min(limit, available))
	if err != nil {
		return 0, err
	}
	return length(data, s.write(h, data))
}

func (s *OutputStream) blockingSplice(h *Host, from *InputStream, limit uint64) (uint64, error) {
	if _, err := s.awaitCapacity(h); err != nil {
		return 0, err
	}
	from.source.Await()
	return s.splice(h, from, limit)
}

func zeroes(n uint64) []byte {
	if n > exchange.UnattachedCapacity {
		panic(errWriteNotPermitted)
	}
	return bytes.Repeat([]byte{0}, int(n))
}
