package wasi

import (
	"fmt"
	"slices"

	"github.com/runner/runner/internal/wasm/wit"
)

// HTTPErrorCode is the error-code of wasi:http.
type HTTPErrorCode wit.Variant

type dnsErrorPayload struct {
	Rcode    wit.Option[string] `wit:"rcode"`
	InfoCode wit.Option[uint16] `wit:"info-code"`
}

type tlsAlertPayload struct {
	ID      wit.Option[uint8]  `wit:"alert-id"`
	Message wit.Option[string] `wit:"alert-message"`
}

type fieldSizePayload struct {
	Name wit.Option[string] `wit:"field-name"`
	Size wit.Option[uint32] `wit:"field-size"`
}

func (HTTPErrorCode) Cases() []wit.Variant {
	with := func(name string, payload any) []wit.Variant { return []wit.Variant{{Case: name, Payload: payload}} }
	text, sectionSize, bodySize := wit.Option[string]{}, wit.Option[uint32]{}, wit.Option[uint64]{}
	return slices.Concat(
		wit.Plain("DNS-timeout"),
		with("DNS-error", dnsErrorPayload{}),
		wit.Plain("destination-not-found", "destination-unavailable", "destination-IP-prohibited", "destination-IP-unroutable"),
		wit.Plain("connection-refused", "connection-terminated", "connection-timeout", "connection-read-timeout"),
		wit.Plain("connection-write-timeout", "connection-limit-reached", "TLS-protocol-error", "TLS-certificate-error"),
		with("TLS-alert-received", tlsAlertPayload{}),
		wit.Plain("HTTP-request-denied", "HTTP-request-length-required"),
		with("HTTP-request-body-size", bodySize),
		wit.Plain("HTTP-request-method-invalid", "HTTP-request-URI-invalid", "HTTP-request-URI-too-long"),
		with("HTTP-request-header-section-size", sectionSize),
		with("HTTP-request-header-size", wit.Option[fieldSizePayload]{}),
		with("HTTP-request-trailer-section-size", sectionSize),
		with("HTTP-request-trailer-size", fieldSizePayload{}),
		wit.Plain("HTTP-response-incomplete"),
		with("HTTP-response-header-section-size", sectionSize),
		with("HTTP-response-header-size", fieldSizePayload{}),
		with("HTTP-response-body-size", bodySize),
		with("HTTP-response-trailer-section-size", sectionSize),
		with("HTTP-response-trailer-size", fieldSizePayload{}),
		with("HTTP-response-transfer-coding", text),
		with("HTTP-response-content-coding", text),
		wit.Plain("HTTP-response-timeout", "HTTP-upgrade-failed", "HTTP-protocol-error", "loop-detected", "configuration-error"),
		with("internal-error", text),
	)
}

// detail returns what the guest said with the code, if anything.
func (c HTTPErrorCode) detail() (detail any, given bool) {
	switch payload := c.Payload.(type) {
	case wit.Option[string]:
		return payload.Value, payload.Some
	case wit.Option[uint32]:
		return payload.Value, payload.Some
	case wit.Option[uint64]:
		return payload.Value, payload.Some
	case dnsErrorPayload:
		return payload.Rcode.Value, payload.Rcode.Some
	case tlsAlertPayload:
		return payload.Message.Value, payload.Message.Some
	case fieldSizePayload:
		return payload.Name.Value, payload.Name.Some
	}
	return nil, false
}

// Shorten clips the text that a guest has given with an error code, so that the host can keep the code without a charge.
func Shorten(code HTTPErrorCode) HTTPErrorCode {
	short := func(text wit.Option[string]) wit.Option[string] {
		text.Value = Clip(text.Value)
		return text
	}
	switch payload := code.Payload.(type) {
	case wit.Option[string]:
		code.Payload = short(payload)
	case dnsErrorPayload:
		code.Payload = dnsErrorPayload{short(payload.Rcode), payload.InfoCode}
	case tlsAlertPayload:
		code.Payload = tlsAlertPayload{payload.ID, short(payload.Message)}
	case fieldSizePayload:
		code.Payload = fieldSizePayload{short(payload.Name), payload.Size}
	case wit.Option[fieldSizePayload]:
		payload.Value.Name = short(payload.Value.Name)
		code.Payload = payload
	}
	return code
}

// GuestError is the failure of a guest that gave an error code in place of a response or of its end.
func GuestError(code HTTPErrorCode) error {
	if detail, given := code.detail(); given {
		return fmt.Errorf("the guest answered with the error %s: %.8192s", code.Case, fmt.Sprint(detail))
	}
	return fmt.Errorf("the guest answered with the error %s", code.Case)
}
