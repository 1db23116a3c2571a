package wasi

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"unicode/utf8"

	"github.com/runner/runner/internal/base/ratelog"
	"github.com/runner/runner/internal/network/exchange"
)

type logStream int

const (
	stdout logStream = iota
	stderr
)

// lineCost stands for a record's own fields, so that empty lines count too.
const lineCost = 64

// A Log is where all of one module's guests write.
type Log struct {
	*slog.Logger
	// GathersStacks logs an exception with its frames as one record. Lines of standard error are then held back for a moment.
	GathersStacks bool
	failures      *ratelog.Logger
	isJSON        bool
}

// NewLog returns a module's log.
func NewLog(log *slog.Logger) *Log {
	return &Log{Logger: log, failures: ratelog.New(log), isJSON: writesJSON(log.Handler())}
}

// writesJSON looks through the handlers that runner puts around the user's, each of which has an Unwrap method.
func writesJSON(handler slog.Handler) bool {
	if wrapper, isWrapper := handler.(interface{ Unwrap() slog.Handler }); isWrapper {
		return writesJSON(wrapper.Unwrap())
	}
	_, isJSON := handler.(*slog.JSONHandler)
	return isJSON
}

// guestLog turns one request's standard output and error into log records.
// The text goes in an attribute, where the log's handler escapes it.
type guestLog struct {
	log *Log
	// A plugin's log has a caller, and a request's has values. A command's has neither.
	caller    Caller
	values    context.Context
	requestID string
	partial   [2][]byte
	spent     int
	stack     stackTrace
	// transcript is nil unless an error page is to show standard error.
	transcript *exchange.Transcript
	complaints
}

// context has the values of the call or the request, for the handler of an embedder's logger.
func (g *guestLog) context() context.Context {
	if g.caller != nil {
		return g.caller.HostContext()
	}
	return g.values // Package slog takes nil.
}

func (h *Host) logSink(stream logStream) Sink {
	return sinkFunc(func(p []byte) error {
		h.output.write(stream, p)
		return nil
	})
}

// write keeps each line whole, unless it is the one that passes the request's limit.
func (g *guestLog) write(stream logStream, p []byte) {
	if stream == stderr {
		g.noteComplaints(p)
		g.transcript.Add(p)
	}
	for len(p) > 0 && g.spent <= maxLogBytes {
		allowance := max(g.allowance()-len(g.partial[stream]), 0)
		text, rest, complete := bytes.Cut(p[:min(len(p), allowance+1)], []byte("\n"))
		g.partial[stream] = append(g.partial[stream], text...)
		p = p[min(len(p), allowance+1)-len(rest):]
		if complete || len(text) > allowance {
			g.emit(stream)
		}
	}
}

// allowance returns how long the next record's text may be.
func (g *guestLog) allowance() int { return maxLogBytes - g.spent - lineCost }

func (g *guestLog) emit(stream logStream) {
	line, allowance := g.partial[stream], g.allowance()
	g.partial[stream] = line[:0]
	defer g.spend(len(line)) // Its warning comes after the last text that fits.
	if allowance < min(len(line), 1) {
		return
	}
	line = bytes.TrimSuffix(line[:min(len(line), allowance)], []byte("\r"))
	if stream == stderr && g.log.GathersStacks {
		g.gather(line)
		return
	}
	g.flushStack()
	g.record(stream, line)
}

func (g *guestLog) record(stream logStream, line []byte) {
	attributes := []any{"request", g.requestID, "text", string(line)}
	// The object goes in a field of its own, so that none of its keys can pose as one of the record's.
	if g.log.isJSON && isJSONObject(line) {
		attributes = append(attributes, "json", json.RawMessage(bytes.Clone(line)))
	}
	g.log.InfoContext(g.context(), [...]string{"stdout", "stderr"}[stream], attributes...)
}

// spend reports whether a record of this size is within the request's limit.
func (g *guestLog) spend(size int) bool {
	wasWithin := g.spent <= maxLogBytes
	g.spent += size + lineCost
	if wasWithin && g.spent > maxLogBytes {
		g.flushStack()
		g.log.WarnContext(g.context(), "guest output is over the limit; the rest of this request's is dropped", "request", g.requestID, "limit", maxLogBytes)
	}
	return g.spent <= maxLogBytes
}

// LevelNames are those of wasi:logging, lowest first.
var LevelNames = []string{"trace", "debug", "info", "warn", "error", "critical"}

// LevelAt returns the level of one of [LevelNames], which go one step past slog's at each end.
func LevelAt(index int) slog.Level {
	const step = slog.LevelInfo - slog.LevelDebug
	return slog.LevelDebug + slog.Level(index-1)*step
}

// Log writes a record of the guest's. A command has no limit on how many.
func (h *Host) Log(level slog.Level, context, message string) {
	const longest = maxLogBytes - lineCost
	context = context[:min(len(context), longest/2)]
	message = message[:min(len(message), longest-len(context))]
	g := &h.output
	if g.log.Enabled(g.context(), level) && (h.command != nil || g.spend(len(context)+len(message))) {
		g.log.Log(g.context(), level, "log", "request", g.requestID, "context", context, "text", message)
	}
}

// Logger returns the module's log.
func (h *Host) Logger() *slog.Logger { return h.output.log.Logger }

// Warn tells the operator of something that a guest may cause any number of times, so the rate is limited.
func (h *Host) Warn(message string, attributes ...any) { h.Warner()(message, attributes...) }

// Warner returns [Host.Warn] for work in the background. It may be called on any goroutine, also after the request has ended.
func (h *Host) Warner() func(message string, attributes ...any) {
	log, requestID := h.output.log.failures, h.output.requestID
	return func(message string, attributes ...any) {
		log.Warn(message, append([]any{"request", requestID}, attributes...)...)
	}
}

func isJSONObject(line []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(line), []byte("{")) && utf8.Valid(line) && json.Valid(line)
}

func (g *guestLog) flush() {
	for stream, partial := range g.partial {
		if len(partial) > 0 && g.spent <= maxLogBytes {
			g.emit(logStream(stream))
		}
	}
	g.flushStack()
}
