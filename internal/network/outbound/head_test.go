package outbound

import (
	"slices"
	"strings"
	"testing"
)

func TestOnlyTheLinesOfAHeadAreCounted(t *testing.T) {
	lines := func(n int) string { return strings.Repeat("a: b\r\n", n) }
	const final, interim = "HTTP/1.1 200 OK\r\n", "HTTP/1.1 100 Continue\r\n"
	for name, c := range map[string]struct {
		received string
		want     error
	}{
		"at the limit":             {final + lines(MaxHeaderLines) + "\r\n", nil},
		"past it":                  {final + lines(MaxHeaderLines+1), ErrTooManyHeaders},
		"bare line feeds":          {final + strings.Repeat("a:\n", MaxHeaderLines+1), ErrTooManyHeaders},
		"a body of lines":          {final + "\r\n" + lines(2*MaxHeaderLines), nil},
		"after an interim head":    {interim + lines(MaxHeaderLines) + "\r\n" + final + lines(MaxHeaderLines) + "\r\n", nil},
		"past it after one":        {interim + "\r\n" + final + lines(MaxHeaderLines+1), ErrTooManyHeaders},
		"spaces before a code":     {"HTTP/1.1   102 x\r\n\r\n" + final + lines(MaxHeaderLines+1), ErrTooManyHeaders},
		"a line that is not empty": {final + "\r\r\n" + lines(MaxHeaderLines+1), ErrTooManyHeaders},
	} {
		for _, size := range []int{1, 7, 4096} {
			var scanner headScanner
			var got error
			for part := range slices.Chunk([]byte(c.received), size) {
				got = scanner.scan(part)
			}
			if got != c.want {
				t.Errorf("%s, in reads of %d: got %v", name, size, got)
			}
		}
	}
}
