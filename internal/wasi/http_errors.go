package wasi

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/wit"
)

// An httpError is an error-code as a Go error.
type httpError struct{ variant httpErrorCode }

func (e *httpError) Payload() any  { return e.variant }
func (e *httpError) Error() string { return e.variant.Case }

func errorCode(name string) *httpError { return errorCodeWith(name, nil) }

func errorCodeWith(name string, payload any) *httpError {
	return &httpError{httpErrorCode{Case: name, Payload: payload}}
}

func internalError(message string) *httpError {
	return errorCodeWith("internal-error", wit.Some(message))
}

func asErrorCode(err error) error {
	if err == nil {
		return nil
	}
	return classify(err)
}

// classify finds the error-code for a failure of Go's HTTP client or server.
func classify(err error) *httpError {
	if known, ok := errors.AsType[*httpError](err); ok {
		return known
	}
	if length, ok := errors.AsType[*exchange.LengthError](err); ok {
		name := map[bool]string{true: "HTTP-request-body-size", false: "HTTP-response-body-size"}[length.OfRequest]
		return errorCodeWith(name, wit.Some(uint64(length.Written)))
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		if dns.IsTimeout {
			return errorCode("DNS-timeout")
		}
		return errorCodeWith("DNS-error", dnsErrorPayload{Rcode: wit.Option[string]{Value: "NXDOMAIN", Some: dns.IsNotFound}})
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return errorCode("TLS-certificate-error")
	}
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, exchange.ErrConnectTimeout):
		return errorCode("connection-timeout")
	case errors.Is(err, exchange.ErrReadTimeout):
		return errorCode("connection-read-timeout")
	case errors.Is(err, exchange.ErrAbandoned):
		return errorCode("connection-limit-reached")
	case errors.Is(err, outbound.ErrTunnel):
		return errorCode("HTTP-request-method-invalid")
	case errors.Is(err, outbound.ErrProhibited):
		return errorCode("destination-IP-prohibited")
	case errors.Is(err, syscall.ECONNREFUSED):
		return errorCode("connection-refused")
	case errors.Is(err, syscall.ENETUNREACH), errors.Is(err, syscall.EHOSTUNREACH):
		return errorCode("destination-IP-unroutable")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errorCode("HTTP-response-incomplete")
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return errorCode("connection-terminated")
	case op != nil && op.Op == "remote error":
		return errorCodeWith("TLS-alert-received", tlsAlertPayload{Message: wit.Some(op.Err.Error())})
	case op != nil && op.Op == "dial" && op.Timeout():
		return errorCode("connection-timeout")
	case op != nil && op.Op == "dial":
		return errorCode("destination-unavailable")
	case errors.Is(err, http.ErrSchemeMismatch), strings.HasPrefix(err.Error(), "tls: "):
		return errorCode("TLS-protocol-error")
	case strings.Contains(err.Error(), "response headers exceeded"):
		return errorCodeWith("HTTP-response-header-section-size", wit.Option[uint32]{})
	}
	return errorCode("HTTP-protocol-error")
}
