package wasi

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"os"
	"strings"
	"syscall"

	"golang.org/x/term"

	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
)

// Streams are a command's standard input, output and error.
type Streams struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// A command is a guest that has the process to itself, with its arguments and standard streams.
type command struct {
	args    []string
	streams Streams
	stdin   exchange.Source
}

// NewCommandHost returns the host of a command, which ending ctx stops.
func NewCommandHost(ctx context.Context, args []string, streams Streams, grants *Grants, log *slog.Logger) *Host {
	h := NewHost(grants)
	h.command = &command{args, streams, h.Blocking(streams.Stdin)}
	ctx, stop := context.WithCancelCause(ctx)
	h.Begin(ctx, stop, func() {})
	h.Budget.SetCeiling(math.MaxInt64) // It has the process to itself.
	h.output, h.limits, h.files.Alone = guestLog{log: NewLog(log)}, &commandLimits, true
	return h
}

// CGIStreams are what a CGI script has in place of a request and a response.
type CGIStreams struct {
	Args   []string
	Env    []Pair
	Stdin  exchange.Source
	Stdout Sink
}

// BeginCGI gives a component these streams through wasi:cli, until its request ends. It follows [Host.Serve].
func (h *Host) BeginCGI(streams CGIStreams) {
	// A component's strings must be UTF-8, and a client's headers and decoded path need not be.
	for i := range streams.Env {
		streams.Env[i].Value = strings.ToValidUTF8(streams.Env[i].Value, "\uFFFD")
	}
	h.cgi = &streams
}

// TakeStatus reads the results of a command's run function, and exits accordingly.
func TakeStatus(results abi.Value) {
	side, _ := results.Field(0).Case()
	exit(Status{Failed: side == 1})
}

// IsCommand reports whether the guest has the process to itself, and so has wider limits than a request or a plugin.
func (h *Host) IsCommand() bool { return h.command != nil }

// HasTerminalAt reports whether a person is at the other end of a command's standard stream, given as 0, 1 or 2.
func (h *Host) HasTerminalAt(descriptor int) bool {
	if h.command == nil {
		return false
	}
	streams := h.command.streams
	file, isFile := [...]any{streams.Stdin, streams.Stdout, streams.Stderr}[descriptor].(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// writerSink writes at once, so that a command's output keeps its order and survives an exit.
func writerSink(to io.Writer) Sink {
	return sinkFunc(func(p []byte) error {
		_, err := to.Write(p)
		if errors.Is(err, syscall.EPIPE) {
			return io.EOF
		}
		return streamCause(err)
	})
}
