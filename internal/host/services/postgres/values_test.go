package postgres

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/postgres"
	"github.com/runner/runner/internal/testing/postgrestest"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func TestParametersAsText(t *testing.T) {
	for _, c := range []struct {
		kind    string
		payload any
		want    string
	}{
		{"boolean", true, "true"}, {"int8", int8(-128), "-128"}, {"uint64", uint64(math.MaxUint64), "18446744073709551615"},
		{"floating32", float32(0.1), "0.1"}, {"floating64", math.Inf(-1), "-Infinity"}, {"floating64", math.NaN(), "NaN"},
		{"timestamp", int64(-1), "1969-12-31 23:59:59.000000+00"}, {"timestamp", int64(math.MaxInt64), "error: out of range"},
		{"date", date{0, 2, 29}, "0001-02-29 BC"}, {"date", date{2023, 2, 29}, "error: no date"}, {"date", date{2023, 0, 1}, "error: no date"},
		{"time", clockTime{1, 2, 3, 999}, "01:02:03.000000"}, {"time", clockTime{Hour: 24}, "24:00:00.000000"}, {"time", clockTime{24, 0, 1, 0}, "error: no time"},
		{"interval", interval{-3_600_000_001, 2, -3}, "P-3M2DT-1H-0.000001S"},
		{"uuid", "nonsense", "error: not a UUID"}, {"decimal", "1,5", "error: not a decimal"}, {"jsonb", []byte("{"), "error: not JSON"},
		{"range-int32", valueRange[int32]{Lower: wit.Some(bound[int32]{1, inclusive})}, "[1,)"},
		{"range-decimal", valueRange[string]{Upper: wit.Some(bound[string]{"1),(2", inclusive})}, "error: not a decimal"},
		{"array-str", array[string]{wit.Some(`a"\,`), {}, wit.Some("NULL")}, `{"a\"\\,",NULL,"NULL"}`},
		{"array-decimal", array[string]{wit.Some("x")}, "error: not a decimal"},
		{"str", strings.Repeat("x", postgres.MaxStatement+1), "error: more than 16 MiB"},
		{"array-str", array[string]{wit.Some(strings.Repeat(`"`, postgres.MaxStatement/2+1))}, "error: more than 16 MiB"},
	} {
		statement, _, err := statementOf("", []parameter4{{Case: c.kind, Payload: c.payload}})
		if part, isError := strings.CutPrefix(c.want, "error: "); isError {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("%s %.40v: got %v, want %s", c.kind, c.payload, err, c.want)
			}
		} else if err != nil || string(statement.Parameters[0].Value) != c.want {
			t.Errorf("%s %v: got %v (%v), want %s", c.kind, c.payload, statement, err, c.want)
		}
	}
	statement, _, _ := statementOf("", []parameter4{{Case: null}, {Case: "str", Payload: ""}, {Case: "binary", Payload: []byte(nil)}})
	if p := statement.Parameters; p[0].Value != nil || p[1].Value == nil || p[2].Value == nil {
		t.Errorf("NULL and the empty values are %#v", p)
	}
}

func decodeAs(oid uint32, data []byte) (any, error) {
	d := &decoder{data: data, spend: func(int) error { return nil }}
	value := columnKinds()[oid].decode(d)
	return value, d.err
}

func TestDecimalsAreReadAsPgxWritesThem(t *testing.T) {
	random, types := rand.New(rand.NewPCG(1, 2)), pgtype.NewMap()
	digits := func() (text string) {
		for range random.IntN(14) {
			text += string("0001239"[random.IntN(7)])
		}
		return text
	}
	for range 5000 {
		text := strings.TrimLeft(digits(), "0")
		if text == "" {
			text = "0"
		}
		if text = strings.TrimSuffix(text+"."+digits(), "."); strings.Trim(text, "0.") == "" {
			continue // pgx writes a zero without its scale.
		}
		text = []string{"", "-"}[random.IntN(2)] + text
		var number pgtype.Numeric
		if err := number.Scan(text); err != nil {
			t.Fatal(err)
		}
		if got, err := decodeAs(pgtype.NumericOID, wasitest.Must(types.Encode(pgtype.NumericOID, pgtype.BinaryFormatCode, number, nil))); got != text || err != nil {
			t.Fatalf("got %v (%v), want %s", got, err, text)
		}
	}
}

func TestNoBytesFromAServerMakeADecoderPanic(t *testing.T) {
	random, refused := rand.New(rand.NewPCG(3, 4)), 0
	for oid := range columnKinds() {
		for range 2000 {
			data := make([]byte, random.IntN(48))
			for i := range data {
				data[i] = []byte{0, 0, 0, 0, 0, 1, 4, 0xff, byte(random.Uint32())}[random.IntN(9)]
			}
			if _, err := decodeAs(oid, data); errors.Is(err, errMalformed) {
				refused++
			}
		}
	}
	if refused == 0 {
		t.Error("nothing was found malformed")
	}
}

func TestRowsAreChargedAndTheirLimitHoldsFromBothSides(t *testing.T) {
	server := wasitest.Must(postgrestest.Start())
	defer server.Close()
	h, _ := wasitest.Begin(t, wasitest.Grant(t, Service, "allow-host=postgres://"+server.Addr().String()))
	c := wasitest.Must(wait(h, plainErrorOf, opening(h, server.Address("ann"), "")))
	const fits = postgres.MaxResult - 3*valueCost - len("value")
	for sql, want := range map[string]string{
		fmt.Sprint("rows 1 ", fits): "", fmt.Sprint("rows 1 ", fits+1): "exceeds limit", "rows 200000 1": "exceeds limit", "long numbers": "exceeds limit",
		"error 100000": "\uFFFD (SQLSTATE XX000)",
	} {
		kept := &rows[type3, value3, plainError]{dialect: &dialect[type3, value3, plainError]{kinds: setOf(kinds4()), typeOf: func(string, string) type3 { return "" }}}
		_, err := wait(h, plainErrorOf, running[parameter3](h, c, sql, nil, kept))
		got, _ := errors.AsType[wasi.Failure[plainError]](err)
		if text, _ := got.Value.Payload.(string); !strings.Contains(text, want) || (err == nil) != (want == "") {
			t.Errorf("%s: got %.200q, want %q", sql, text, want)
		}
	}
	if c.Drop(); h.Budget.Total() != 0 {
		t.Errorf("%d bytes stay charged", h.Budget.Total())
	}
}

func TestOnlyAPostgresRuleGrantsAConnection(t *testing.T) {
	server := wasitest.Must(postgrestest.Start())
	defer server.Close()
	at := server.Addr().String()
	_, port, _ := strings.Cut(at, ":")
	for rule, want := range map[string]string{
		"postgres://" + at: "", "postgresql://127.0.0.0/8:*": "",
		"postgres://127.0.0.1": "is not permitted", "tcp://" + at: "is not permitted", "*://" + at: "is not permitted", at: "is not permitted",
		"postgres://*:" + port: "a wildcard does not allow",
	} {
		h, _ := wasitest.Begin(t, wasitest.Grant(t, Service, "allow-host="+rule))
		_, err := wait(h, plainErrorOf, opening(h, server.Address("ann"), ""))
		got, _ := errors.AsType[wasi.Failure[plainError]](err)
		if text, _ := got.Value.Payload.(string); !strings.Contains(text, want) || (err == nil) != (want == "") {
			t.Errorf("%s: got %q, want %q", rule, text, want)
		}
		if err != nil && h.Budget.Total() != 0 {
			t.Errorf("%s: %d bytes stay charged", rule, h.Budget.Total())
		}
		_ = h.End(nil)
	}
}
