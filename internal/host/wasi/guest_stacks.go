package wasi

import (
	"bytes"
	"time"
)

// maxHoldTime is how long a line may be held back by a guest that computes and writes no more.
const maxHoldTime = 200 * time.Millisecond

// A stackTrace is a record of standard error that is held back, because the next line may belong to it. That puts an
// exception's message and its frames in one record, as JavaScript, Python, Rust and Go print them.
type stackTrace struct {
	lines []byte
	since time.Time
	// awaitsMessage says that it is Python's, whose last line is not indented. lastsToEnd says that it is a panic's.
	awaitsMessage, lastsToEnd bool
}

// takes reports whether a line continues the record.
func (s *stackTrace) takes(line []byte) bool {
	isIndented := len(line) > 0 && (line[0] == ' ' || line[0] == '\t')
	switch {
	case s.since.IsZero():
		return false
	case s.awaitsMessage:
		s.awaitsMessage = isIndented
		return true
	}
	return s.lastsToEnd || isIndented || string(line) == "Stack:"
}

// gather adds a line of standard error to the record that is held back, or logs that and begins the next.
func (g *guestLog) gather(line []byte) {
	if g.stack.takes(line) {
		g.stack.lines = append(append(g.stack.lines, '\n'), line...)
		return
	}
	g.flushStack()
	isPanic := bytes.HasPrefix(line, []byte("panic: ")) || bytes.HasPrefix(line, []byte("thread '")) && bytes.Contains(line, []byte(" panicked at "))
	g.stack = stackTrace{bytes.Clone(line), time.Now(), bytes.HasPrefix(line, []byte("Traceback (most recent call last)")), isPanic}
}

// flushStack logs the record that is held back, if there is one.
func (g *guestLog) flushStack() {
	if held := g.stack; !held.since.IsZero() {
		g.stack = stackTrace{}
		if text := bytes.TrimRight(held.lines, "\n"); len(text) > 0 {
			g.record(stderr, text)
		}
	}
}

func (g *guestLog) flushOldStack() {
	if !g.stack.since.IsZero() && time.Since(g.stack.since) > maxHoldTime {
		g.flushStack()
	}
}
