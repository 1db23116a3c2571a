package otlp

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/protobuf/proto"

	"github.com/runner/runner/internal/base/setting"
)

const (
	defaultEndpoint = "http://localhost:4318"
	defaultTimeout  = 10 * time.Second
	firstPause      = 250 * time.Millisecond
)

// A client posts batches of spans. It implements [otlptrace.Client], and the SDK gives it one batch at a time.
type client struct {
	http      http.Client
	url       string
	header    http.Header
	timeout   time.Duration
	isGzipped bool
	log       *slog.Logger
	isFailing bool
}

// newClient quotes no value in its errors, because a header or a URL may hold a key.
func newClient(env setting.Environment, log *slog.Logger) (*client, error) {
	c := &client{log: log, timeout: defaultTimeout, header: http.Header{"Content-Type": {"application/x-protobuf"}, "User-Agent": {"runner"}}}
	if name, protocol := variable(env, "PROTOCOL"); protocol != "" && !strings.HasPrefix(protocol, "http/") {
		return nil, fmt.Errorf("%s: runner sends only http/protobuf, which collectors take on port 4318", name)
	}
	name, endpoint := variable(env, "ENDPOINT")
	if c.url = endpoint; !strings.Contains(name, "TRACES") {
		c.url = strings.TrimSuffix(cmp.Or(endpoint, defaultEndpoint), "/") + "/v1/traces"
	}
	if parsed, err := url.Parse(c.url); err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return nil, fmt.Errorf("%s is not a URL such as %s", name, defaultEndpoint)
	}
	if name, text := variable(env, "TIMEOUT"); text != "" {
		milliseconds, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("%s is not a number of milliseconds", name)
		}
		c.timeout = cmp.Or(time.Duration(milliseconds)*time.Millisecond, defaultTimeout)
	}
	if _, compression := variable(env, "COMPRESSION"); strings.EqualFold(compression, "gzip") {
		c.isGzipped = true
		c.header.Set("Content-Encoding", "gzip")
	}
	secure, err := tlsConfig(env)
	c.http.Transport = &http.Transport{TLSClientConfig: secure, Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, IdleConnTimeout: time.Minute}
	return c, cmp.Or(err, c.addHeaders(variable(env, "HEADERS")))
}

func (c *client) addHeaders(name, list string) error {
	for pair := range strings.SplitSeq(list, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		key, encoded, isPair := strings.Cut(pair, "=")
		value, err := url.PathUnescape(strings.TrimSpace(encoded))
		if key = strings.TrimSpace(key); !isPair || err != nil || !httpguts.ValidHeaderFieldName(key) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("%s is not a list such as key=value,other=percent%%20encoded", name)
		}
		c.header.Set(key, value)
	}
	return nil
}

func tlsConfig(env setting.Environment) (*tls.Config, error) {
	config := &tls.Config{}
	if name, file := variable(env, "CERTIFICATE"); file != "" {
		text, err := os.ReadFile(file)
		if config.RootCAs = x509.NewCertPool(); err != nil || !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("%s does not name a file of certificates that can be read", name)
		}
	}
	name, certificateFile := variable(env, "CLIENT_CERTIFICATE")
	if keyName, keyFile := variable(env, "CLIENT_KEY"); certificateFile != "" || keyFile != "" {
		own, err := tls.LoadX509KeyPair(certificateFile, keyFile)
		if err != nil {
			return nil, fmt.Errorf("%s and %s do not name the files of a certificate and its key", name, keyName)
		}
		config.Certificates = []tls.Certificate{own}
	}
	return config, nil
}

func (*client) Start(context.Context) error { return nil }

func (c *client) Stop(context.Context) error {
	c.http.CloseIdleConnections()
	return nil
}

// UploadTraces logs an outage once, and its end. It returns no error for one, since the SDK would log that for each batch.
func (c *client) UploadTraces(ctx context.Context, spans []*tracepb.ResourceSpans) error {
	// TracesData has the same encoding as the collector's request, whose own package would bring gRPC along.
	body, err := proto.Marshal(&tracepb.TracesData{ResourceSpans: spans})
	if err != nil {
		return err
	}
	if c.isGzipped {
		var compressed bytes.Buffer
		encoder, _ := gzip.NewWriterLevel(&compressed, gzip.BestSpeed)
		_, _ = encoder.Write(body) // A buffer takes everything.
		_ = encoder.Close()
		body = compressed.Bytes()
	}
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	for pause := firstPause; ; pause *= 2 {
		mayPass, err := c.post(ctx, body)
		c.noteOutcome(err)
		if !mayPass {
			return nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil
		}
	}
}

// post reports whether a failure is one after which the protocol has a client try again.
func (c *client) post(ctx context.Context, body []byte) (mayPass bool, _ error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(body))
	if err != nil {
		return false, err
	}
	request.Header = c.header.Clone()
	response, err := c.http.Do(request)
	if err != nil {
		return true, errors.Unwrap(err) // Without the URL.
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // So that the connection can be used again.
	if response.StatusCode/100 == 2 {
		return false, nil
	}
	passing := []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}
	return slices.Contains(passing, response.StatusCode), fmt.Errorf("it answered %d", response.StatusCode)
}

func (c *client) noteOutcome(err error) {
	switch {
	case err != nil && !c.isFailing:
		c.log.Warn("the collector takes no traces; spans are dropped until it does", "cause", err)
	case err == nil && c.isFailing:
		c.log.Info("the collector takes traces again")
	}
	c.isFailing = err != nil
}
