package remote

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"oras.land/oras-go/v2/registry"
	orasremote "oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/errcode"
	"oras.land/oras-go/v2/registry/remote/retry"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/transient"
)

const (
	ociScheme    = "oci://"
	maxManifest  = 1 << 20
	maxRedirects = 10
)

var errOffline = errors.New(mention.Setting("offline") + " forbids the download; run `runner fetch` first")

// A Client makes requests within limits. It is safe for concurrent use.
type Client struct {
	// PlainHTTP allows registries that have no TLS, and http:// origins.
	PlainHTTP bool
	Offline   bool
	// Timeout bounds one operation with its retries; 0 means no limit.
	Timeout time.Duration
	// MaxSize bounds a source.
	MaxSize int64
	Log     *slog.Logger

	setUp     sync.Once
	transport http.RoundTripper
	web       *http.Client
	registry  *auth.Client
	// credentialProblems has the last error for each host whose credentials could not be had.
	credentialProblems sync.Map
	// plainHosts says whether a registry lacks TLS, once that is known.
	plainHosts sync.Map
}

func (c *Client) clients() (*http.Client, *auth.Client) {
	c.setUp.Do(func() {
		c.transport = stallGuard{http.DefaultTransport.(*http.Transport).Clone()}
		c.web = c.newHTTPClient()
		c.registry = &auth.Client{Client: c.web, Cache: auth.NewCache(), Credential: c.credentialOrNone}
		c.registry.SetUserAgent("runner")
	})
	return c.web, c.registry
}

func (c *Client) newHTTPClient() *http.Client {
	return &http.Client{
		Transport: &retry.Transport{Base: c.transport, Policy: func() retry.Policy { return policy }},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if next.URL.Scheme != "https" && !c.PlainHTTP {
				return errors.New("redirected to plain HTTP, which needs " + mention.Setting("plain-http"))
			}
			if len(via) >= maxRedirects {
				return errors.New("too many redirects")
			}
			return nil
		},
	}
}

func parseReference(reference string) (registry.Reference, error) {
	name, isOCI := strings.CutPrefix(reference, ociScheme)
	parsed, err := registry.ParseReference(name)
	if !isOCI || err != nil {
		return parsed, errors.New("not a reference such as oci://registry.example.com/team/app:1.0")
	}
	return parsed, nil
}

func (c *Client) repository(ctx context.Context, reference string) (*orasremote.Repository, error) {
	parsed, err := parseReference(reference)
	if err != nil {
		return nil, err
	}
	_, client := c.clients()
	plain, err := c.lacksTLS(ctx, parsed.Host())
	return &orasremote.Repository{Reference: parsed, Client: client, PlainHTTP: plain, MaxMetadataBytes: maxManifest}, err
}

// do runs an operation within the timeout. The transport repeats a request that gets no good answer, but cannot repeat
// one whose body breaks off. For that, do repeats the whole operation.
func (c *Client) do(ctx context.Context, operation func(context.Context) error) error {
	if c.Offline {
		return errOffline
	}
	if c.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.Timeout, transient.Mark(fmt.Errorf("timed out after %v", c.Timeout)))
		defer cancel()
	}
	ctx = withPatience(ctx, c.Timeout)
	for attempt := 0; ; attempt++ {
		err := operation(ctx)
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		broken, _ := errors.AsType[interruption](err)
		if broken.error == nil {
			return c.explain(err)
		}
		pause, _ := policy.Retry(attempt, nil, transient.Mark(broken))
		if pause < 0 {
			return transient.Mark(err)
		}
		sleep(ctx, pause)
	}
}

func sleep(ctx context.Context, pause time.Duration) {
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
}

// explain rewrites an error to say what to do about it, and marks one that is worth another try as transient.
func (c *Client) explain(err error) error {
	status, _ := errors.AsType[statusError](err)
	if response, ok := errors.AsType[*errcode.ErrorResponse](err); ok {
		status = statusError(response.StatusCode)
	}
	lacksCredentials := errors.Is(err, auth.ErrBasicCredentialNotFound)
	switch problem := c.credentialProblem(); {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), http.ErrSchemeMismatch.Error()):
		return errors.New("the server speaks plain HTTP; pass " + mention.Setting("plain-http") + " if that is intended")
	case problem != nil && (lacksCredentials || status == http.StatusUnauthorized || status == http.StatusForbidden):
		return fmt.Errorf("the registry wants credentials, and %w", problem)
	case lacksCredentials:
		return errors.New("the registry wants credentials and Docker's config.json has none; run `docker login`")
	case status != 0 && isRetryable(&http.Response{StatusCode: int(status)}, nil), isRetryable(nil, err):
		return transient.Mark(err)
	}
	return err
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the server answered %d %s", int(s), http.StatusText(int(s)))
}

var (
	userInfo = lazy.Regexp(`://[^/\s"]*@`)
	query    = lazy.Regexp(`(://[^\s"?]*)\?[^\s"]*`)
)

// redacted is an error whose URLs are shown without their user and query. A redirect to storage has a token in its
// query.
type redacted struct{ error }

func (r redacted) Unwrap() error { return r.error }

func (r redacted) Error() string {
	return query().ReplaceAllString(userInfo().ReplaceAllString(r.error.Error(), "://"), "$1")
}

// about prefixes err, which may be nil, with the reference that it concerns, and redacts it.
func about(reference string, err error) error {
	if err == nil {
		return nil
	}
	return redacted{fmt.Errorf("%s: %w", reference, err)}
}
