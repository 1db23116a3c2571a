package wasi

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"unicode/utf8"

	"github.com/runner/runner/internal/ratelog"
)

type logStream int

const (
	stdout logStream = iota
	stderr
)

const (
	maxLogLine = 8 << 10
	// lineCost stands for a record's own fields, so that empty lines count too.
	lineCost = 64
)

// A Log is where all of one module's guests write.
type Log struct {
	*slog.Logger
	failures *ratelog.Logger
	isJSON   bool
}

// NewLog returns a module's log.
func NewLog(log *slog.Logger) *Log {
	_, isJSON := log.Handler().(*slog.JSONHandler)
	return &Log{log, ratelog.New(log), isJSON}
}

// guestLog turns one request's standard output and error into log records.
// The text goes in an attribute, where the log's handler escapes it.
type guestLog struct {
	log       *Log
	requestID string
	partial   [2][]byte
	spent     int
}

func (h *Host) logSink(stream logStream) Sink {
	return sinkFunc(func(p []byte) error {
		h.output.write(stream, p)
		return nil
	})
}

func (g *guestLog) write(stream logStream, p []byte) {
	for len(p) > 0 && g.spent <= maxLogBytes {
		window := p[:min(len(p), maxLogLine-len(g.partial[stream]))]
		text, _, complete := bytes.Cut(window, []byte("\n"))
		g.partial[stream] = append(g.partial[stream], text...)
		p = p[len(text):]
		if complete {
			p = p[1:]
		}
		if complete || len(g.partial[stream]) == maxLogLine {
			g.emit(stream)
		}
	}
}

func (g *guestLog) emit(stream logStream) {
	line := g.partial[stream]
	g.partial[stream] = line[:0]
	if !g.spend(len(line)) {
		return
	}
	attributes := []any{"request", g.requestID, "text", string(bytes.TrimSuffix(line, []byte("\r")))}
	// In a field of its own, so that none of its keys can pose as one of the record's.
	if g.log.isJSON && isJSONObject(line) {
		attributes = append(attributes, "json", json.RawMessage(bytes.Clone(line)))
	}
	g.log.Info([...]string{"stdout", "stderr"}[stream], attributes...)
}

// spend reports whether a record of this size is within the request's limit.
func (g *guestLog) spend(size int) bool {
	wasWithin := g.spent <= maxLogBytes
	g.spent += size + lineCost
	if wasWithin && g.spent > maxLogBytes {
		g.log.Warn("guest output is over the limit; the rest of this request's is dropped", "request", g.requestID, "limit", maxLogBytes)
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
	context, message = context[:min(len(context), maxLogLine)], message[:min(len(message), maxLogLine)]
	g := &h.output
	if g.log.Enabled(h.Context(), level) && (h.command != nil || g.spend(len(context)+len(message))) {
		g.log.Log(h.Context(), level, "log", "request", g.requestID, "context", context, "text", message)
	}
}

// Warn tells the operator of something that a guest may cause any number of times.
func (h *Host) Warn(message string, attributes ...any) {
	h.output.log.failures.Warn(message, append([]any{"request", h.output.requestID}, attributes...)...)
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
}
