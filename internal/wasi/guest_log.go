package wasi

import (
	"bytes"
	"log/slog"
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

// guestLog turns one request's standard output and error into log records.
// The text goes in an attribute, where the log's handler escapes it.
type guestLog struct {
	log       *slog.Logger
	requestID string
	partial   [2][]byte
	spent     int
}

func logSink(stream logStream) sink {
	return sinkFunc(func(h *Host, p []byte) error {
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
	if g.spent += len(line) + lineCost; g.spent > maxLogBytes {
		g.log.Warn("guest output is over the limit; the rest of this request's is dropped", "request", g.requestID, "limit", maxLogBytes)
		return
	}
	g.log.Info([...]string{"stdout", "stderr"}[stream], "request", g.requestID, "text", string(bytes.TrimSuffix(line, []byte("\r"))))
}

// denied tells the operator which grant is missing, within the same allowance.
func (g *guestLog) denied(origin string) {
	if g.spent += len(origin) + lineCost; g.spent <= maxLogBytes {
		g.log.Warn("outgoing request denied; allow it with --allow-host", "request", g.requestID, "host", origin)
	}
}

func (g *guestLog) flush() {
	for stream, partial := range g.partial {
		if len(partial) > 0 && g.spent <= maxLogBytes {
			g.emit(logStream(stream))
		}
	}
}
