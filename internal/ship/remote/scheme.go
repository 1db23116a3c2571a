package remote

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"strings"
)

// lacksTLS reports whether a registry is to be reached over plain HTTP. That needs c.PlainHTTP, and TLS is tried first.
func (c *Client) lacksTLS(ctx context.Context, host string) (bool, error) {
	if !c.PlainHTTP {
		return false, nil
	}
	if plain, known := c.plainHosts.Load(host); known {
		return plain.(bool), nil
	}
	_, err := c.ping(ctx, "https://"+host)
	// With no port named, port 443 may be some other server's.
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	plain := err != nil && (!untrusted || !strings.Contains(host, ":"))
	if plain {
		// A server with TLS answers 400, or redirects to it.
		status, plainErr := c.ping(ctx, "http://"+host)
		if plainErr != nil || status == http.StatusBadRequest || status/100 == 3 {
			if isRetryable(nil, err) || isRetryable(nil, plainErr) && !untrusted {
				err = interruption{cmp.Or(plainErr, err)}
			}
			return false, err
		}
	}
	c.plainHosts.Store(host, plain)
	return plain, nil
}

func (c *Client) ping(ctx context.Context, origin string) (status int, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, origin+"/v2/", nil)
	if err != nil {
		return 0, err
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return 0, err
	}
	_ = response.Body.Close()
	if isRetryable(response, nil) {
		sleep(ctx, retryAfter(response))
	}
	return response.StatusCode, nil
}
