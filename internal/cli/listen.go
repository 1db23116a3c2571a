package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/textfile"
)

func listenFlags() []cli.Flag {
	return []cli.Flag{
		valued("addr", "127.0.0.1:8080", "listen on `ADDR`; port 0 picks one"),
		valued("tls-cert", "", "serve HTTPS with the certificate chain in `FILE`"),
		valued("tls-key", "", "the certificate's private key `FILE`"),
		valued("header-timeout", "10s", "close a connection whose headers take longer than `TIME`"),
		valued("idle-timeout", "2m", "close a connection that is idle for `TIME`"),
	}
}

// A frontend is the HTTP server that clients reach.
type frontend struct {
	*http.Server
	listener          net.Listener
	certFile, keyFile string
	loading           sync.Mutex // so that the files as they were last read are the ones in use
	certificate       atomic.Pointer[tls.Certificate]
}

func (r *reader) listen(log *slog.Logger) (*frontend, error) {
	certFile, keyFile := r.keyFile("tls-cert", r.text("tls-cert")), r.keyFile("tls-key", r.text("tls-key"))
	f := &frontend{certFile: certFile, keyFile: keyFile, Server: &http.Server{
		ReadHeaderTimeout: r.duration("header-timeout"), IdleTimeout: r.duration("idle-timeout"),
		MaxHeaderBytes: outbound.MaxHeaderBytes, Protocols: new(http.Protocols),
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn), HTTP2: r.http2Config(),
	}}
	f.Protocols.SetHTTP1(true)
	f.Protocols.SetHTTP2(true)
	f.Protocols.SetUnencryptedHTTP2(true)
	if r.err != nil {
		return nil, r.err
	}
	if (f.certFile == "") != (f.keyFile == "") {
		return nil, usagef("--tls-cert and --tls-key go together")
	}
	err := f.loadCertificate()
	if err == nil {
		f.listener, err = r.listenOn("addr")
	}
	return f, err
}

func (r *reader) http2Config() *http.HTTP2Config {
	const streams, streamWindow, leastStall = 250, 1 << 20, time.Second
	// A stream's deadline cannot end a write to a socket that nobody reads. Only closing the connection does.
	stall := r.duration("idle-timeout")
	if timeout := r.duration("timeout"); timeout > 0 && (stall == 0 || timeout < stall) {
		stall = max(timeout, leastStall)
	}
	return &http.HTTP2Config{
		WriteByteTimeout: stall, MaxConcurrentStreams: streams, MaxReceiveBufferPerStream: streamWindow,
		// With any less, uploads that are left unread would stall the other streams of their connection.
		MaxReceiveBufferPerConnection: streams * streamWindow,
	}
}

// limitUnsent keeps the kernel from taking megabytes of a response at once. A write then waits
// about as long as its client takes to read it, which is how a slow client is told from a steady one.
// Connections inherit the option from their listener.
func limitUnsent(_, _ string, socket syscall.RawConn) error {
	const unsent = 128 << 10
	return socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsent) })
}

func (r *reader) listenOn(flag string) (net.Listener, error) {
	address := r.text(flag)
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil {
		r.check(flag, fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:8080 or :8080", address))
	}
	if r.err != nil {
		return nil, r.err
	}
	listener, err := (&net.ListenConfig{Control: limitUnsent}).Listen(context.Background(), "tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s: the port is in use; stop what listens there, or pass another --%s", address, flag)
	}
	return listener, err
}

// loadCertificate keeps the certificate in use if the files are wrong.
func (f *frontend) loadCertificate() (err error) {
	if f.certFile == "" {
		return nil
	}
	f.loading.Lock()
	defer f.loading.Unlock()
	defer func() {
		if err != nil && f.certificate.Load() != nil {
			err = fmt.Errorf("%w (the earlier certificate stays live; the modules are reloaded apart from it)", err)
		}
	}()
	chain, chainErr := os.ReadFile(f.certFile)
	key, keyErr := os.ReadFile(f.keyFile)
	if err := errors.Join(chainErr, keyErr); err != nil {
		return err
	}
	certificate, err := tls.X509KeyPair(textfile.Normalize(chain), textfile.Normalize(key))
	if err != nil {
		return fmt.Errorf("%s and %s: %w", f.certFile, f.keyFile, err)
	}
	f.certificate.Store(&certificate)
	return nil
}

func (f *frontend) url() string {
	if f.certFile != "" {
		return "https://" + f.listener.Addr().String()
	}
	return "http://" + f.listener.Addr().String()
}

func (f *frontend) serve(handler http.Handler) error {
	f.Handler = handler
	if f.certFile == "" {
		return f.Serve(f.listener)
	}
	f.TLSConfig = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate.Load(), nil }}
	return f.ServeTLS(f.listener, "", "")
}
