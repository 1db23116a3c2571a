package outbound

import "fmt"

// MaxHeaderLines bounds the lines of headers in a response. net/http bounds only their bytes, and takes twenty times
// as much memory for a head of very short lines.
const MaxHeaderLines = 1000

// ErrTooManyHeaders refuses a response that has more than [MaxHeaderLines].
var ErrTooManyHeaders = fmt.Errorf("the response has more than %d lines of headers", MaxHeaderLines)

// A headScanner counts the lines of an HTTP/1 response's head as they arrive, before net/http parses them.
type headScanner struct {
	// lines counts those that have ended. The next is empty unless it has more than one carriage return.
	lines              int
	hasText, hasReturn bool
	// status is the first digit of the status code, once the space before it has been seen.
	status   byte
	hasSpace bool
	hasEnded bool
}

// scan takes the next bytes from the connection. Those after the head are passed over.
func (s *headScanner) scan(data []byte) error {
	for i := 0; i < len(data) && !s.hasEnded && s.lines <= 1+MaxHeaderLines; i++ {
		switch c := data[i]; {
		case c == '\r' && !s.hasReturn:
			s.hasReturn = true
		case c != '\n':
			s.hasText = true
			s.noteStatus(c)
		case s.hasText:
			s.lines, s.hasText, s.hasReturn = s.lines+1, false, false
		default: // After an interim response, another head follows.
			*s = headScanner{hasEnded: s.status != '1'}
		}
	}
	if s.lines > 1+MaxHeaderLines { // The first is the status line.
		return ErrTooManyHeaders
	}
	return nil
}

func (s *headScanner) noteStatus(c byte) {
	switch {
	case s.status != 0:
	case c == ' ':
		s.hasSpace = true
	case s.hasSpace && c != '+' && c != '0': // net/http reads the code as a number.
		s.status = c
	}
}
