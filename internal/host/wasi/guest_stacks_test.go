package wasi

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"slices"
	"strings"
	"testing"
)

func TestAStackIsOneRecordAndOtherLinesAreNot(t *testing.T) {
	for _, records := range [][]string{
		{"one", "two"},
		{"before", "Error while running request handler: no\nStack:\n  f@app.js:1:2\n  @app.js:3:4", "after"},
		{"Traceback (most recent call last):\n  File \"app.py\", line 1\n    f()\nValueError: no", "after"},
		{"before", "thread '<unnamed>' panicked at src/lib.rs:1:2:\nno\nnote: run with RUST_BACKTRACE=1"},
		{"panic: no\n\ngoroutine 1 [running]:\nmain.main()\n\tmain.go:1"},
	} {
		var out bytes.Buffer
		g := guestLog{log: NewLog(slog.New(slog.NewJSONHandler(&out, nil)))}
		g.log.GathersStacks = true
		for piece := range slices.Chunk([]byte(strings.Join(records, "\n")+"\n"), 7) {
			g.write(stderr, piece)
		}
		g.flush()
		var got []string
		for decoder := json.NewDecoder(&out); decoder.More(); {
			var record struct{ Text string }
			if err := decoder.Decode(&record); err != nil {
				t.Fatal(err)
			}
			got = append(got, record.Text)
		}
		if !slices.Equal(got, records) {
			t.Errorf("got %q, want %q", got, records)
		}
	}
}
