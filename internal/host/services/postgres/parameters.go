package postgres

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/postgres"
	"github.com/runner/runner/internal/wasm/wit"
)

// maxParameters is the most that the protocol can count.
const maxParameters = math.MaxUint16

var (
	decimalPattern = lazy.Regexp(`^(?:[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|NaN|[+-]?Infinity)$`)
	uuidPattern    = lazy.Regexp(`^\{?[[:xdigit:]]{8}(?:-?[[:xdigit:]]{4}){3}-?[[:xdigit:]]{12}\}?$`)
)

// statementOf writes each parameter as text that means the same whatever the session's settings are. size is the memory that the
// result holds.
func statementOf[P wasi.Variant](sql string, parameters []P) (_ postgres.Statement, size int, _ error) {
	if len(parameters) > maxParameters {
		return postgres.Statement{}, 0, fmt.Errorf("a statement has at most %d parameters", maxParameters)
	}
	statement := postgres.Statement{SQL: sql, Parameters: make([]postgres.Parameter, len(parameters))}
	size = len(sql)
	for i, parameter := range parameters {
		given := wit.Variant(parameter)
		value, err := encode(given, postgres.MaxStatement-size)
		if size += len(value); err == nil && size > postgres.MaxStatement {
			err = postgres.ErrLargeStatement
		}
		if err != nil {
			return postgres.Statement{}, 0, fmt.Errorf("$%d: %w", i+1, err)
		}
		statement.Parameters[i] = postgres.Parameter{Value: value, IsBytes: given.Case == "binary"}
	}
	return statement, size + len(parameters)*valueCost, nil
}

// encode returns nil only for NULL. It stops soon after the text has grown past room.
func encode(parameter wit.Variant, room int) ([]byte, error) {
	switch value := parameter.Payload.(type) {
	case nil:
		return nil, nil
	case string:
		return bytesOf(value), checkText(parameter.Case, value)
	case []byte:
		if parameter.Case == "jsonb" && !json.Valid(value) {
			return nil, errors.New("this is not JSON")
		}
		if value == nil {
			value = []byte{}
		}
		return value, nil
	case float32:
		return appendFloat(float64(value), 32), nil
	case float64:
		return appendFloat(value, 64), nil
	case int64:
		if parameter.Case == "timestamp" {
			return encodeTimestamp(value)
		}
	case date:
		return encodeDateTime(dateTime{Year: value.Year, Month: value.Month, Day: value.Day}, false)
	case dateTime:
		return encodeDateTime(value, true)
	case clockTime:
		return appendClockTime(nil, value)
	case interval:
		return encodeInterval(value), nil
	case valueRange[int32]:
		return encodeRange(value)
	case valueRange[int64]:
		return encodeRange(value)
	case valueRange[string]:
		return encodeRange(value)
	case array[int32]:
		return encodeArray(value, "", room)
	case array[int64]:
		return encodeArray(value, "", room)
	case array[string]:
		return encodeArray(value, strings.TrimPrefix(parameter.Case, "array-"), room)
	}
	return fmt.Append(nil, parameter.Payload), nil
}

// bytesOf does not copy, since a text may be large and nothing changes a parameter.
func bytesOf(text string) []byte {
	if text == "" {
		return []byte{}
	}
	return unsafe.Slice(unsafe.StringData(text), len(text))
}

func checkText(kind, text string) error {
	// No number has more digits than this, and the patterns are slow.
	const longest = 150_000
	switch {
	case kind == "decimal" && (len(text) > longest || !decimalPattern().MatchString(text)):
		return errors.New("this is not a decimal number")
	case kind == "uuid" && (len(text) > longest || !uuidPattern().MatchString(text)):
		return errors.New("this is not a UUID")
	}
	return nil
}

func appendFloat(number float64, bits int) []byte {
	if math.IsInf(number, 0) {
		return []byte(strconv.FormatFloat(number, 'g', -1, bits) + "inity")
	}
	return strconv.AppendFloat(nil, number, 'g', -1, bits)
}

func encodeTimestamp(seconds int64) ([]byte, error) {
	const beyondEveryYear = 1 << 50
	if seconds < -beyondEveryYear || seconds > beyondEveryYear {
		return nil, errors.New("this timestamp is out of range; it counts seconds")
	}
	return encodeDateTime(dateTimeOf(time.Unix(seconds, 0)), true)
}

// encodeDateTime says that the time is in UTC, which a column without a zone ignores.
func encodeDateTime(t dateTime, hasTime bool) (text []byte, err error) {
	day := time.Date(int(t.Year), time.Month(t.Month), int(t.Day), 0, 0, 0, 0, time.UTC)
	if day.Month() != time.Month(t.Month) || day.Day() != int(t.Day) {
		return nil, fmt.Errorf("there is no date %d-%d-%d", t.Year, t.Month, t.Day)
	}
	year, era := int64(t.Year), ""
	if year <= 0 { // The year 0 is 1 BC.
		year, era = 1-year, " BC"
	}
	if text = fmt.Appendf(nil, "%04d-%02d-%02d", year, t.Month, t.Day); hasTime {
		text, err = appendClockTime(append(text, ' '), clockTime{t.Hour, t.Minute, t.Second, t.Nanosecond})
		text = append(text, "+00"...)
	}
	return append(text, era...), err
}

// appendClockTime drops what is finer than a microsecond. PostgreSQL has the end of a day as 24:00:00.
func appendClockTime(text []byte, t clockTime) ([]byte, error) {
	if t != (clockTime{Hour: 24}) && (t.Hour > 23 || t.Minute > 59 || t.Second > 59 || t.Nanosecond >= 1e9) {
		return nil, fmt.Errorf("there is no time %d:%d:%d and %d nanoseconds", t.Hour, t.Minute, t.Second, t.Nanosecond)
	}
	return fmt.Appendf(text, "%02d:%02d:%02d.%06d", t.Hour, t.Minute, t.Second, t.Nanosecond/1000), nil
}

// encodeInterval uses ISO 8601, in which each part has its own sign under every IntervalStyle.
func encodeInterval(i interval) []byte {
	const second, hour = 1e6, 3600 * 1e6
	sign, rest := "", i.Micros%hour
	if rest < 0 {
		sign, rest = "-", -rest
	}
	return fmt.Appendf(nil, "P%dM%dDT%dH%s%d.%06dS", i.Months, i.Days, i.Micros/hour, sign, rest/second, rest%second)
}

func encodeRange[T any](r valueRange[T]) ([]byte, error) {
	var ends [2]string
	brackets := []byte("()")
	for i, end := range []wit.Option[bound[T]]{r.Lower, r.Upper} {
		if !end.Some {
			continue
		}
		if decimal, isDecimal := any(end.Value.Value).(string); isDecimal {
			if err := checkText("decimal", decimal); err != nil {
				return nil, err
			}
		}
		if ends[i] = fmt.Sprint(end.Value.Value); end.Value.Kind == inclusive {
			brackets[i] = "[]"[i]
		}
	}
	return fmt.Appendf(nil, "%c%s,%s%c", brackets[0], ends[0], ends[1], brackets[1]), nil
}

// encodeArray is given the kind of the elements if those are texts.
func encodeArray[T any](elements array[T], kind string, room int) ([]byte, error) {
	text := []byte{'{'}
	for i, element := range elements {
		if i > 0 {
			text = append(text, ',')
		}
		value, isText := any(element.Value).(string)
		switch {
		case len(text)+len(value)+strings.Count(value, `"`)+strings.Count(value, `\`) > room:
			return nil, postgres.ErrLargeStatement
		case !element.Some:
			text = append(text, "NULL"...)
		case !isText:
			text = fmt.Append(text, element.Value)
		default:
			if err := checkText(kind, value); err != nil {
				return nil, err
			}
			text = appendQuoted(text, value)
		}
	}
	return append(text, '}'), nil
}

func appendQuoted(text []byte, value string) []byte {
	text = append(text, '"')
	for i := range len(value) {
		if value[i] == '"' || value[i] == '\\' {
			text = append(text, '\\')
		}
		text = append(text, value[i])
	}
	return append(text, '"')
}
