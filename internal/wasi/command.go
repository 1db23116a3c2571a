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

	"github.com/runner/runner/internal/abi"
	"github.com/runner/runner/internal/exchange"
)

// A command is a guest that has the process's standard streams.
type command struct {
	args  []string
	stdin exchange.Source
}

// NewCommandHost returns the host of a command, which ending ctx stops.
func NewCommandHost(ctx context.Context, args []string, grants *Grants, log *slog.Logger) *Host {
	h := NewHost(grants)
	h.command = &command{args, h.Blocking(os.Stdin)}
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

// IsTerminal tells whether a person is at the other end.
func IsTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// fileSink writes at once, so that a command's output keeps its order and survives an exit.
func fileSink(file *os.File) Sink {
	return sinkFunc(func(p []byte) error {
		_, err := file.Write(p)
		if errors.Is(err, syscall.EPIPE) {
			return io.EOF
		}
		return streamCause(err)
	})
}
