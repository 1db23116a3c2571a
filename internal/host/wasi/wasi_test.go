package wasi_test

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func serve(h *wasi.Host, guest func()) wasitest.Outcome {
	return wasitest.Serve(h, httptest.NewRequest(http.MethodGet, "/", nil), guest)
}

func TestFieldsKeepTheirRulesAndGiveBackWhatTheyCost(t *testing.T) {
	h := wasitest.NewHost()
	f := wasi.NewFields(h)
	fits := strings.Repeat("x", wasi.MaxFieldsBytes-2*exchange.FieldCost-len("A1b"))
	for _, c := range []struct {
		name, value string
		want        error
	}{
		{"A", "1", nil}, {"a b", "1", wit.Case("invalid-syntax")}, {"a", "1\r\nb: 2", wit.Case("invalid-syntax")}, {"Host", "x", wit.Case("forbidden")},
		{"b", fits + "x", wasi.ErrFieldsTooLarge}, {"b", fits, nil},
	} {
		if got := f.Append(c.name, []byte(c.value)); got != c.want {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
	view := f.View()
	if f.Drop(); len(view.Get("a")) != 1 || view.Delete("a") != wit.Case("immutable") || h.Budget.Used() != wasi.MaxFieldsBytes {
		t.Errorf("a view that outlives its fields has %d entries, at a cost of %d", len(view.Entries()), h.Budget.Used())
	}
	if view.Drop(); h.Budget.Used() != 0 {
		t.Errorf("%d bytes are still charged", h.Budget.Used())
	}
}

func textsIn(log string) (texts []string) {
	for line := range strings.Lines(log) {
		var record struct{ Msg, Text string }
		if json.Unmarshal([]byte(line), &record) == nil && record.Msg == "stdout" {
			texts = append(texts, record.Text)
		}
	}
	return texts
}

func TestLinesAreLoggedWholeHoweverTheyAreWritten(t *testing.T) {
	lines, h := []string{"one", "", strings.Repeat("x", 60_000), "no end"}, wasitest.NewHost()
	for seed := range uint64(20) { // It is one host, so each request must have a limit of its own.
		random := rand.New(rand.NewPCG(seed, 0))
		got := serve(h, func() {
			for part := range slices.Chunk([]byte(strings.Join(lines, "\n")), 1+random.IntN(1<<random.IntN(17))) {
				_ = h.Stdout().Put(part)
			}
		})
		if !slices.Equal(textsIn(got.Log), lines) {
			t.Fatalf("seed %d: got %.300q", seed, textsIn(got.Log))
		}
	}
}

func TestTheLineThatPassesTheLimitIsCutThere(t *testing.T) {
	h := wasitest.NewHost()
	got := serve(h, func() { _ = h.Stdout().Put([]byte(strings.Repeat("x", 100_000) + "\nmore\n")) })
	if texts := textsIn(got.Log); len(texts) != 1 || len(texts[0]) != 64<<10-64 || strings.Count(got.Log, "over the limit") != 1 {
		t.Errorf("got %d lines and %d bytes of log", len(texts), len(got.Log))
	}
}

func TestAComplaintDoesNotOutliveItsRequest(t *testing.T) {
	h := wasitest.NewHost()
	for _, text := range []string{"Warning: body ReadableStream closed during body streaming: out of memory", ""} {
		serve(h, func() {
			_ = h.Stderr().Put([]byte(text))
			if h.ComplainedOfMemory() != (text != "") || text == "" && h.TakeBrokenStream() != nil {
				t.Errorf("after %q", text)
			}
		})
	}
}

func TestPollReturnsAllThatAreOverAsSoonAsOneIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, start := wasitest.NewHost(), time.Now()
		after := func(delay time.Duration) *wasi.Wait { return new(wasi.Until(start.Add(delay))) }
		serve(h, func() {
			over := wasi.Poll(h, []*wasi.Wait{after(time.Hour), after(time.Second), after(time.Second)})
			if !slices.Equal(over, []uint32{1, 2}) || time.Since(start) != time.Second {
				t.Errorf("got %v after %v", over, time.Since(start))
			}
		})
	})
}

func TestFailuresGetTheirErrorCodes(t *testing.T) {
	for want, err := range map[string]error{
		"connection-refused":       &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED},
		"DNS-timeout":              &net.DNSError{IsTimeout: true},
		"HTTP-response-incomplete": fmt.Errorf("reading: %w", io.ErrUnexpectedEOF),
		"HTTP-request-body-size":   &exchange.LengthError{OfRequest: true},
		"connection-limit-reached": exchange.ErrAbandoned,
		"HTTP-protocol-error":      io.ErrNoProgress,
	} {
		if got := wasi.Classify(err).Code.Case; got != want {
			t.Errorf("%v: got %s, want %s", err, got, want)
		}
	}
}
