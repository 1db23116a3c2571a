package wasi

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"

	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/outbound"
	"github.com/runner/runner/internal/wasm/wit"
)

// ErrMalformedLength fails a message.
var ErrMalformedLength = errors.New("the guest's Content-Length is not a number")

// An HTTPError is an error-code as a Go error.
type HTTPError struct {
	Code HTTPErrorCode
	// detail, if set, is the text of the error that the code stands for.
	detail string
}

// Payload implements [wit.Error].
func (e *HTTPError) Payload() any { return e.Code }

func (e *HTTPError) Error() string { return cmp.Or(e.detail, e.Code.Case) }

// ErrorCode returns one without a payload.
func ErrorCode(name string) *HTTPError { return errorCodeWith(name, nil) }

// Summarize returns the code for an error together with a short text, and keeps nothing else of the error alive.
func Summarize(err error, text string) *HTTPError {
	return &HTTPError{Code: Classify(err).Code, detail: text}
}

func errorCodeWith(name string, payload any) *HTTPError {
	return &HTTPError{Code: HTTPErrorCode{Case: name, Payload: payload}}
}

// InternalError is for what has no code of its own.
func InternalError(message string) *HTTPError {
	return errorCodeWith("internal-error", wit.Some(message))
}

// AsErrorCode is [Classify] for an error that may be nil.
func AsErrorCode(err error) error {
	if err == nil {
		return nil
	}
	return Classify(err)
}

// Classify finds the error-code for a failure of Go's HTTP client or server.
func Classify(err error) *HTTPError {
	if known, ok := errors.AsType[*HTTPError](err); ok {
		return known
	}
	if length, ok := errors.AsType[*exchange.LengthError](err); ok {
		name := map[bool]string{true: "HTTP-request-body-size", false: "HTTP-response-body-size"}[length.OfRequest]
		return errorCodeWith(name, wit.Some(uint64(length.Written)))
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		if dns.IsTimeout {
			return ErrorCode("DNS-timeout")
		}
		return errorCodeWith("DNS-error", dnsErrorPayload{Rcode: wit.Option[string]{Value: "NXDOMAIN", Some: dns.IsNotFound}})
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return ErrorCode("TLS-certificate-error")
	}
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, exchange.ErrConnectTimeout):
		return ErrorCode("connection-timeout")
	case errors.Is(err, exchange.ErrReadTimeout):
		return ErrorCode("connection-read-timeout")
	case errors.Is(err, exchange.ErrAbandoned), errors.Is(err, exchange.ErrTooManyWaiting):
		return ErrorCode("connection-limit-reached")
	case errors.Is(err, outbound.ErrTooManyHeaders), strings.Contains(err.Error(), "response headers exceeded"):
		return errorCodeWith("HTTP-response-header-section-size", wit.Option[uint32]{})
	case errors.Is(err, outbound.ErrProhibited):
		return ErrorCode("destination-IP-prohibited")
	case errors.Is(err, syscall.ECONNREFUSED):
		return ErrorCode("connection-refused")
	case errors.Is(err, syscall.ENETUNREACH), errors.Is(err, syscall.EHOSTUNREACH):
		return ErrorCode("destination-IP-unroutable")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return ErrorCode("HTTP-response-incomplete")
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return ErrorCode("connection-terminated")
	case op != nil && op.Op == "remote error":
		return errorCodeWith("TLS-alert-received", tlsAlertPayload{Message: wit.Some(op.Err.Error())})
	case op != nil && op.Op == "dial" && op.Timeout():
		return ErrorCode("connection-timeout")
	case op != nil && op.Op == "dial":
		return ErrorCode("destination-unavailable")
	case errors.Is(err, http.ErrSchemeMismatch), strings.HasPrefix(err.Error(), "tls: "):
		return ErrorCode("TLS-protocol-error")
	}
	return ErrorCode("HTTP-protocol-error")
}
