package wasi

import (
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

const (
	connectTimeout = iota
	firstByteTimeout
	betweenBytesTimeout
)

// RequestOptions are a guest's own timeouts for a request.
type RequestOptions struct {
	durations [3]wit.Option[uint64]
	Immutable bool
}

// ResourceType implements [abi.Resource].
func (*RequestOptions) ResourceType() uint32 { return TypeRequestOptions }

// OptionsFunctions returns the functions of request-options. The getters' names start with prefix.
func OptionsFunctions(prefix string) map[string]any {
	functions := map[string]any{"[constructor]request-options": func() *RequestOptions { return &RequestOptions{} }}
	for name, timeout := range map[string]int{"connect-timeout": connectTimeout, "first-byte-timeout": firstByteTimeout, "between-bytes-timeout": betweenBytesTimeout} {
		functions["[method]request-options."+prefix+name] = func(o *RequestOptions) wit.Option[uint64] { return o.durations[timeout] }
		functions["[method]request-options.set-"+name] = func(o *RequestOptions, duration wit.Option[uint64]) error {
			if o.Immutable {
				return wit.Case("immutable")
			}
			o.durations[timeout] = duration
			return nil
		}
	}
	return functions
}

// Timeouts returns the timeouts that the guest has set. o may be nil.
func (o *RequestOptions) Timeouts() exchange.Timeouts {
	if o == nil {
		return exchange.Timeouts{}
	}
	timeout := func(which int) exchange.Timeout {
		return exchange.Timeout{Duration: nanoseconds(o.durations[which].Value), Set: o.durations[which].Some}
	}
	return exchange.Timeouts{Connect: timeout(connectTimeout), FirstByte: timeout(firstByteTimeout), BetweenBytes: timeout(betweenBytesTimeout)}
}
