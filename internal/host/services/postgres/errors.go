package postgres

import (
	"crypto/tls"
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/runner/runner/internal/wasm/wit"
)

// maxErrorText bounds each text in an error. The server may quote a whole parameter.
const maxErrorText = 8 << 10

// validText returns a copy of the start of a text that a guest's string can hold.
func validText(text string, limit int) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), limit)], "\uFFFD"))
}

// textOf ends with the SQLSTATE, if the error has one, however long the message is.
func textOf(err error) string {
	if fromServer, ok := errors.AsType[*pgconn.PgError](err); ok {
		return validText(fromServer.Severity, 20) + ": " + validText(fromServer.Message, maxErrorText) + " (SQLSTATE " + validText(fromServer.Code, 5) + ")"
	}
	return validText(withoutAddresses(err).Error(), maxErrorText)
}

// withoutAddresses leaves out what a name has resolved to, and who has resolved it. Under a wildcard, a guest must not learn of
// private addresses.
func withoutAddresses(err error) error {
	if lookUp, ok := errors.AsType[*net.DNSError](err); ok && lookUp.IsNotFound {
		return errors.New("no such host")
	} else if ok {
		return errors.New("the host could not be looked up")
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return untrusted
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Err
	}
	return err
}

func errorCases(ofQuery any) []wit.Variant {
	return []wit.Variant{
		{Case: connectionFailed, Payload: ""}, {Case: badParameter, Payload: ""}, {Case: queryFailed, Payload: ofQuery},
		{Case: conversionFailed, Payload: ""}, {Case: otherFailure, Payload: ""},
	}
}

// A plainError is the error of the versions before 4, in which every case is a text.
type plainError wit.Variant

func (plainError) Cases() []wit.Variant { return errorCases("") }

func plainErrorOf(err error) plainError { return plainError{Case: kindOf(err), Payload: textOf(err)} }

type (
	// A detailedError is the error of version 4.
	detailedError wit.Variant
	queryError    wit.Variant
)

func (detailedError) Cases() []wit.Variant { return errorCases(queryError{}) }

func (queryError) Cases() []wit.Variant {
	return []wit.Variant{{Case: "text", Payload: ""}, {Case: "db-error", Payload: serverError{}}}
}

type serverError struct {
	AsText   string             `wit:"as-text"`
	Severity string             `wit:"severity"`
	Code     string             `wit:"code"`
	Message  string             `wit:"message"`
	Detail   wit.Option[string] `wit:"detail"`
	Extras   [][2]string        `wit:"extras"`
}

func detailedErrorOf(err error) detailedError {
	if kind := kindOf(err); kind != queryFailed {
		return detailedError{Case: kind, Payload: textOf(err)}
	}
	e, isFromServer := errors.AsType[*pgconn.PgError](err)
	if !isFromServer {
		return detailedError{Case: queryFailed, Payload: queryError{Case: "text", Payload: textOf(err)}}
	}
	text := func(text string) string { return validText(text, maxErrorText) }
	detailed := serverError{
		AsText: textOf(e), Severity: text(e.Severity), Code: text(e.Code), Message: text(e.Message),
		Detail: wit.Option[string]{Value: text(e.Detail), Some: e.Detail != ""},
	}
	// The names and their order are Spin's.
	for _, extra := range [][2]string{
		{"column", e.ColumnName}, {"constraint", e.ConstraintName}, {"routine", e.Routine}, {"hint", e.Hint}, {"table", e.TableName},
		{"datatype", e.DataTypeName}, {"schema", e.SchemaName}, {"file", e.File}, {"line", strings.TrimPrefix(strconv.Itoa(int(e.Line)), "0")}, {"where_", e.Where},
	} {
		if extra[1] != "" {
			detailed.Extras = append(detailed.Extras, [2]string{extra[0], text(extra[1])})
		}
	}
	return detailedError{Case: queryFailed, Payload: queryError{Case: "db-error", Payload: detailed}}
}
