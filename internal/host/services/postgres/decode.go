package postgres

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/runner/runner/internal/wasm/wit"
)

// This file reads PostgreSQL's binary format. pgx's own decoders are not used, because they allocate before anything could be
// charged, and ten bytes of a number can stand for 131,072 digits.

// valueCost stands for what the host keeps for a value or an array's element, besides its bytes.
const valueCost = 64

// postgresEpoch is the start of the year 2000, in seconds since 1970.
const postgresEpoch = 946_684_800

var (
	errMalformed = errors.New("the server has sent a malformed value")
	errInfinite  = errors.New("the interface has no value for infinity; select it as text")
)

// A decoder reads one value. After an error its methods return zeroes, so only the end needs a check.
type decoder struct {
	data []byte
	err  error
	// spend is asked before memory is allocated.
	spend func(bytes int) error
}

// A columnKind is how the values of one type are given to a guest.
type columnKind struct {
	name   string
	decode func(*decoder) any
}

func kindNamed[T any](name string, decode func(*decoder) T) columnKind {
	return columnKind{name, func(d *decoder) any { return decode(d) }}
}

var columnKinds = sync.OnceValue(func() map[uint32]columnKind {
	text, moment, texts := kindNamed("str", (*decoder).text), kindNamed("datetime", (*decoder).dateTime), kindNamed("array-str", arrayOf((*decoder).text))
	return map[uint32]columnKind{
		pgtype.BoolOID:   kindNamed("boolean", func(d *decoder) bool { return d.take(1)[0] != 0 }),
		pgtype.Int2OID:   kindNamed("int16", (*decoder).int16),
		pgtype.Int4OID:   kindNamed("int32", (*decoder).int32),
		pgtype.Int8OID:   kindNamed("int64", (*decoder).int64),
		pgtype.Float4OID: kindNamed("floating32", func(d *decoder) float32 { return math.Float32frombits(uint32(d.int32())) }),
		pgtype.Float8OID: kindNamed("floating64", func(d *decoder) float64 { return math.Float64frombits(uint64(d.int64())) }),
		pgtype.TextOID:   text, pgtype.VarcharOID: text, pgtype.BPCharOID: text,
		pgtype.ByteaOID:     kindNamed("binary", (*decoder).bytes),
		pgtype.DateOID:      kindNamed("date", (*decoder).date),
		pgtype.TimeOID:      kindNamed("time", (*decoder).clockTime),
		pgtype.TimestampOID: moment, pgtype.TimestamptzOID: moment,
		pgtype.UUIDOID:         kindNamed("uuid", (*decoder).uuid),
		pgtype.JSONBOID:        kindNamed("jsonb", (*decoder).jsonb),
		pgtype.NumericOID:      kindNamed("decimal", (*decoder).decimal),
		pgtype.Int4rangeOID:    kindNamed("range-int32", rangeOf((*decoder).int32, 0)),
		pgtype.Int8rangeOID:    kindNamed("range-int64", rangeOf((*decoder).int64, 0)),
		pgtype.NumrangeOID:     kindNamed("range-decimal", rangeOf((*decoder).decimal, "0")),
		pgtype.Int4ArrayOID:    kindNamed("array-int32", arrayOf((*decoder).int32)),
		pgtype.Int8ArrayOID:    kindNamed("array-int64", arrayOf((*decoder).int64)),
		pgtype.NumericArrayOID: kindNamed("array-decimal", arrayOf((*decoder).decimal)),
		pgtype.TextArrayOID:    texts, pgtype.VarcharArrayOID: texts, pgtype.BPCharArrayOID: texts,
		pgtype.IntervalOID: kindNamed("interval", (*decoder).interval),
	}
})

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err, d.data = err, nil
	}
}

// afford reports whether the decoder may go on, with this much more memory.
func (d *decoder) afford(bytes int) bool {
	if d.err == nil {
		if err := d.spend(bytes); err != nil {
			d.fail(err)
		}
	}
	return d.err == nil
}

// take returns the next few bytes.
func (d *decoder) take(count int) (taken []byte) {
	if len(d.data) < count {
		d.fail(errMalformed)
		return make([]byte, count)
	}
	taken, d.data = d.data[:count], d.data[count:]
	return taken
}

func (d *decoder) int16() int16 { return int16(binary.BigEndian.Uint16(d.take(2))) }
func (d *decoder) int32() int32 { return int32(binary.BigEndian.Uint32(d.take(4))) }
func (d *decoder) int64() int64 { return int64(binary.BigEndian.Uint64(d.take(8))) }

func (d *decoder) bytes() []byte {
	if !d.afford(len(d.data)) {
		return nil
	}
	return bytes.Clone(d.take(len(d.data)))
}

func (d *decoder) text() string {
	if !utf8.Valid(d.data) {
		d.fail(errors.New("the text is not UTF-8"))
	}
	if !d.afford(len(d.data)) {
		return ""
	}
	return string(d.take(len(d.data)))
}

func (d *decoder) uuid() string {
	b := d.take(16)
	d.afford(len("00000000-0000-0000-0000-000000000000"))
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

// jsonb has no spaces between its tokens, as in Spin. One that is nested too deeply for that stays as it is.
func (d *decoder) jsonb() []byte {
	d.take(1) // The format's version.
	if !d.afford(len(d.data)) {
		return nil
	}
	text := d.take(len(d.data))
	compact := bytes.NewBuffer(make([]byte, 0, len(text)))
	if json.Compact(compact, text) != nil {
		return append(compact.Bytes()[:0], text...)
	}
	return compact.Bytes()
}

func dateTimeOf(t time.Time) dateTime {
	t = t.UTC()
	return dateTime{int32(t.Year()), uint8(t.Month()), uint8(t.Day()), uint8(t.Hour()), uint8(t.Minute()), uint8(t.Second()), uint32(t.Nanosecond())}
}

func (d *decoder) date() date {
	days := d.int32()
	if days == math.MinInt32 || days == math.MaxInt32 {
		d.fail(errInfinite)
	}
	t := dateTimeOf(time.Unix(postgresEpoch+int64(days)*86400, 0))
	return date{t.Year, t.Month, t.Day}
}

func (d *decoder) clockTime() clockTime {
	micros := d.int64()
	return clockTime{uint8(micros / 3600e6), uint8(micros / 60e6 % 60), uint8(micros / 1e6 % 60), uint32(micros % 1e6 * 1000)}
}

func (d *decoder) dateTime() dateTime {
	micros := d.int64()
	if micros == math.MinInt64 || micros == math.MaxInt64 {
		d.fail(errInfinite)
	}
	return dateTimeOf(time.Unix(postgresEpoch+micros/1e6, micros%1e6*1000))
}

func (d *decoder) interval() interval {
	return interval{Micros: d.int64(), Days: d.int32(), Months: d.int32()}
}

// decimal reads a numeric, whose digits count in ten thousands. weight is the power of the first, and scale the number of decimal
// places to show.
func (d *decoder) decimal() string {
	const negative, notANumber, infinity, negativeInfinity = 0x4000, 0xC000, 0xD000, 0xF000
	count, weight, sign, scale := int(uint16(d.int16())), int(d.int16()), uint16(d.int16()), int(uint16(d.int16()))
	switch sign {
	case notANumber:
		return "NaN"
	case infinity:
		return "Infinity"
	case negativeInfinity:
		return "-Infinity"
	}
	size := len("-0.") + 4*max(weight+1, 0) + scale + 3
	if len(d.data) < 2*count {
		d.fail(errMalformed)
	}
	if !d.afford(size) {
		return ""
	}
	digits := d.take(2 * count)
	var text strings.Builder
	text.Grow(size)
	if sign == negative {
		text.WriteByte('-')
	}
	// group returns the four decimal digits at a power of ten thousand.
	group := func(power int) (decimal [4]byte) {
		var value uint16
		if at := weight - power; at >= 0 && at < count {
			value = binary.BigEndian.Uint16(digits[2*at:])
		}
		for i := 3; i >= 0; i, value = i-1, value/10 {
			decimal[i] = '0' + byte(value%10)
		}
		return decimal
	}
	for power := max(weight, 0); power >= 0; power-- {
		decimal := group(power)
		start := 0
		for power == max(weight, 0) && start < 3 && decimal[start] == '0' {
			start++
		}
		text.Write(decimal[start:])
	}
	if scale > 0 {
		text.WriteByte('.')
	}
	for power := -1; scale > 0; power, scale = power-1, scale-4 {
		decimal := group(power)
		text.Write(decimal[:min(scale, 4)])
	}
	return text.String()
}

// element reads a value that has its length before it, or NULL.
func element[T any](d *decoder, decode func(*decoder) T) wit.Option[T] {
	length := int(d.int32())
	if length > len(d.data) {
		d.fail(errMalformed)
	}
	if length < 0 || d.err != nil {
		return wit.Option[T]{}
	}
	rest := d.data[length:]
	d.data = d.data[:length]
	value := decode(d)
	if d.err == nil {
		d.data = rest
	}
	return wit.Some(value)
}

// rangeOf gives an empty range as one that excludes both of its bounds, which are equal. The interface has no other way to tell it
// from the range of everything.
func rangeOf[T any](decode func(*decoder) T, zero T) func(*decoder) valueRange[T] {
	const isEmpty, hasLower, hasUpper, noLower, noUpper = 1, 2, 4, 8, 16
	return func(d *decoder) valueRange[T] {
		flags := d.take(1)[0]
		end := func(isInfinite, isInclusive byte) wit.Option[bound[T]] {
			switch {
			case flags&isEmpty != 0:
				return wit.Some(bound[T]{zero, exclusive})
			case flags&isInfinite != 0:
				return wit.Option[bound[T]]{}
			case flags&isInclusive != 0:
				return wit.Some(bound[T]{element(d, decode).Value, inclusive})
			}
			return wit.Some(bound[T]{element(d, decode).Value, exclusive})
		}
		d.afford(valueCost)
		return valueRange[T]{end(noLower, hasLower), end(noUpper, hasUpper)}
	}
}

func arrayOf[T any](decode func(*decoder) T) func(*decoder) array[T] {
	return func(d *decoder) array[T] {
		dimensions := d.int32()
		d.take(8) // Whether it has a NULL, and the elements' type.
		if dimensions == 0 {
			return nil
		}
		if dimensions != 1 {
			d.fail(errors.New("the interface has no value for an array of several dimensions"))
		}
		count := int(d.int32())
		if d.take(4); count < 0 || count > len(d.data)/4 { // The index of the first element is lost.
			d.fail(errMalformed)
		}
		if !d.afford(count * valueCost / 2) {
			return nil
		}
		elements := make(array[T], count)
		for i := range elements {
			elements[i] = element(d, decode)
		}
		return elements
	}
}
