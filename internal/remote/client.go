// Package remote gets modules and signed artifacts from OCI registries and web servers.
package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"oras.land/oras-go/v2/registry"
	orasremote "oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/credentials"
	"oras.land/oras-go/v2/registry/remote/errcode"
)

const (
	ociScheme    = "oci://"
	attempts     = 4
	firstBackoff = 100 * time.Millisecond
	maxManifest  = 1 << 20
	maxRedirects = 10
)

var errOffline = errors.New("--offline forbids the download; run `runner fetch` first")

// A Client makes requests within limits. It is safe for concurrent use.
type Client struct {
	// PlainHTTP speaks to registries without TLS and allows http:// origins.
	PlainHTTP bool
	Offline   bool
	// Timeout bounds one operation with its retries; 0 means no limit.
	Timeout time.Duration
	// MaxSize bounds a source.
	MaxSize int64

	setUp    sync.Once
	web      *http.Client
	registry *auth.Client
}

func (c *Client) clients() (*http.Client, *auth.Client) {
	c.setUp.Do(func() {
		c.web = &http.Client{CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if next.URL.Scheme != "https" && !c.PlainHTTP {
				return errors.New("redirected to plain HTTP, which needs --plain-http")
			}
			if len(via) >= maxRedirects {
				return errors.New("too many redirects")
			}
			return nil
		}}
		c.registry = &auth.Client{Client: c.web, Cache: auth.NewCache(), Credential: dockerCredential}
		c.registry.SetUserAgent("runner")
	})
	return c.web, c.registry
}

func dockerCredential(ctx context.Context, host string) (auth.Credential, error) {
	store, err := credentials.NewStoreFromDocker(credentials.StoreOptions{})
	if err == nil {
		var found auth.Credential
		if found, err = credentials.Credential(store)(ctx, host); err == nil {
			return found, nil
		}
	}
	// The library's message can quote the secret.
	return auth.EmptyCredential, fmt.Errorf("the credentials for %s in Docker's config.json cannot be read; run `docker login %s`", host, host)
}

func (c *Client) repository(reference string) (*orasremote.Repository, error) {
	name, isOCI := strings.CutPrefix(reference, ociScheme)
	parsed, err := registry.ParseReference(name)
	if !isOCI || err != nil {
		return nil, errors.New("not a reference such as oci://registry.example.com/team/app:1.0")
	}
	_, client := c.clients()
	return &orasremote.Repository{Reference: parsed, Client: client, PlainHTTP: c.PlainHTTP, MaxMetadataBytes: maxManifest}, nil
}

// retry runs operation until it succeeds, fails for good, or runs out of time.
func (c *Client) retry(ctx context.Context, operation func(context.Context) error) error {
	if c.Offline {
		return errOffline
	}
	if c.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.Timeout, fmt.Errorf("timed out after %v", c.Timeout))
		defer cancel()
	}
	for attempt, pause := 1, firstBackoff; ; attempt, pause = attempt+1, 2*pause {
		err := operation(ctx)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case strings.Contains(err.Error(), http.ErrSchemeMismatch.Error()):
			return errors.New("the server speaks plain HTTP; pass --plain-http if that is intended")
		case errors.Is(err, auth.ErrBasicCredentialNotFound):
			return errors.New("the registry wants credentials and Docker's config.json has none; run `docker login`")
		case attempt == attempts || !isTransient(err):
			return err
		}
		select {
		case <-time.After(pause + rand.N(pause)):
		case <-ctx.Done():
		}
	}
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the server answered %d %s", int(s), http.StatusText(int(s)))
}

func isTransient(err error) bool {
	status, _ := errors.AsType[statusError](err)
	if response, ok := errors.AsType[*errcode.ErrorResponse](err); ok {
		status = statusError(response.StatusCode)
	}
	_, isNetwork := errors.AsType[*net.OpError](err)
	return isNetwork || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) ||
		status >= http.StatusInternalServerError || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
}

var (
	userInfo = regexp.MustCompile(`://[^/\s"]*@`)
	query    = regexp.MustCompile(`(://[^\s"?]*)\?[^\s"]*`)
)

// redacted hides what URLs carry: a redirect to storage has a token in its query.
type redacted struct{ error }

func (r redacted) Unwrap() error { return r.error }

func (r redacted) Error() string {
	return query.ReplaceAllString(userInfo.ReplaceAllString(r.error.Error(), "://"), "$1")
}

// about names the reference that err concerns.
func about(reference string, err error) error {
	if err == nil {
		return nil
	}
	return redacted{fmt.Errorf("%s: %w", reference, err)}
}
