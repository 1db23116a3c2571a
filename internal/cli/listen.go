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

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/outbound"
)

// A frontend is the HTTP server that clients reach.
type frontend struct {
	*http.Server
	listener          net.Listener
	certFile, keyFile string
	loading           sync.Mutex // so that the files as they were last read are the ones in use
	certificate       atomic.Pointer[tls.Certificate]
}

// newFrontend reads the certificate, and opens no port yet.
func (r *run) newFrontend() (*frontend, error) {
	f := &frontend{certFile: app.TLSCert.In(r.settings), keyFile: app.TLSKey.In(r.settings), Server: &http.Server{
		ReadHeaderTimeout: app.HeaderTimeout.In(r.settings), IdleTimeout: app.IdleTimeout.In(r.settings),
		MaxHeaderBytes: outbound.MaxHeaderBytes, Protocols: new(http.Protocols),
		ErrorLog: slog.NewLogLogger(r.log.Handler(), slog.LevelWarn), HTTP2: r.http2Config(),
	}}
	f.Protocols.SetHTTP1(true)
	f.Protocols.SetHTTP2(true)
	f.Protocols.SetUnencryptedHTTP2(true)
	if err := r.checkCertificateFiles(); err != nil {
		return nil, err
	}
	return f, f.loadCertificate()
}

func (r *run) checkCertificateFiles() error {
	if (app.TLSCert.In(r.settings) == "") != (app.TLSKey.In(r.settings) == "") {
		return usagef("%s and %s go together", mention.Setting(app.TLSCert.Name), mention.Setting(app.TLSKey.Name))
	}
	return nil
}

func (r *run) http2Config() *http.HTTP2Config {
	const streams, streamWindow, leastStall = 250, 1 << 20, time.Second
	// A stream's deadline cannot end a write to a socket that nobody reads. Only closing the connection does.
	stall := app.IdleTimeout.In(r.settings)
	if timeout := invoke.Timeout.In(r.settings); timeout > 0 && (stall == 0 || timeout < stall) {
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

// listenOn returns nil for a setting that is empty.
func (r *run) listenOn(addr setting.Of[string]) (net.Listener, error) {
	address := addr.In(r.settings)
	if address == "" {
		return nil, nil
	}
	listener, err := (&net.ListenConfig{Control: limitUnsent}).Listen(context.Background(), "tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s: the port is in use; stop what listens there, or pass another %s", address, mention.Setting(addr.Name))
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
