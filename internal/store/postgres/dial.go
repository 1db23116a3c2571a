package postgres

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// MaxRoots bounds the text of a guest's own root certificates. The largest bundle of a cloud is under 200 KiB.
const MaxRoots = 256 << 10

// A Target is where a connection leads and whom it trusts. Two that are equal may share a connection.
type Target struct {
	Address
	// Roots are certificates as PEM, or empty.
	Roots string
}

// CheckRoots returns why a text cannot be a target's roots.
func CheckRoots(text string) error {
	if len(text) > MaxRoots {
		return fmt.Errorf("the certificates are longer than %d KiB", MaxRoots>>10)
	}
	if !x509.NewCertPool().AppendCertsFromPEM([]byte(text)) {
		return errors.New("there is no certificate in PEM format")
	}
	return nil
}

// A Dial opens a TCP connection to an address of the target's host. It refuses one that the guest may not reach.
type Dial func(ctx context.Context, network, address string) (net.Conn, error)

// blankConfig returns a configuration that has nothing of this machine's. pgx takes only one that its parser has made, so that
// gets a value for each key whose variable it could refuse, or that would have it read a file.
var blankConfig = sync.OnceValues(func() (*pgconn.Config, error) {
	text := "host=localhost port=5432 user=none password=none dbname='' sslmode=disable sslcertmode=disable sslrootcert='' sslcert='' sslkey='' " +
		"sslnegotiation=postgres connect_timeout=0 target_session_attrs=any min_protocol_version=3.0 max_protocol_version=3.0 channel_binding=prefer require_auth=''"
	if os.Getenv("PGSERVICE") != "" { // No value turns that off, so it gets an empty service.
		services, writer, err := os.Pipe()
		if err != nil {
			return nil, err
		}
		defer services.Close()
		_, _ = writer.WriteString("[none]\n")
		_ = writer.Close()
		text += fmt.Sprint(" service=none servicefile=/dev/fd/", services.Fd())
	}
	return pgconn.ParseConfig(text)
})

var sessionChecks = map[string]pgconn.ValidateConnectFunc{
	"read-write": pgconn.ValidateConnectTargetSessionAttrsReadWrite, "read-only": pgconn.ValidateConnectTargetSessionAttrsReadOnly,
	"primary": pgconn.ValidateConnectTargetSessionAttrsPrimary, "standby": pgconn.ValidateConnectTargetSessionAttrsStandby,
}

// connect opens a real connection.
func (t *Target) connect(ctx context.Context, dial Dial) (*link, error) {
	blank, err := blankConfig()
	if err != nil {
		return nil, err
	}
	l, config := &link{target: *t}, blank.Copy()
	config.Host, config.Port, config.Database, config.User, config.Password = t.Host, t.Port, t.Database, t.user, t.password
	config.SSLNegotiation, config.ValidateConnect = t.sslNegotiation, sessionChecks[t.targetSessionAttrs]
	if t.channelBinding != "" {
		config.ChannelBinding = t.channelBinding
	}
	config.RuntimeParams = map[string]string{"client_encoding": "UTF8"}
	for name, value := range map[string]string{"application_name": t.applicationName, "options": t.options} {
		if value != "" {
			config.RuntimeParams[name] = value
		}
	}
	attempts := t.attempts()
	config.TLSConfig, config.Fallbacks = attempts[0], nil
	for _, secure := range attempts[1:] {
		config.Fallbacks = append(config.Fallbacks, &pgconn.FallbackConfig{Host: t.Host, Port: t.Port, TLSConfig: secure})
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &socket{TCPConn: conn.(*net.TCPConn)}, nil
	}
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		l.wire = newWire(r)
		return pgproto3.NewFrontend(l.wire, w)
	}
	ctx, cancel := context.WithTimeout(ctx, t.connectTimeout)
	defer cancel()
	if l.PgConn, err = pgconn.ConnectConfig(ctx, config); err != nil {
		return nil, errors.Unwrap(err) // Without the user's name.
	}
	conn := l.Conn()
	if secure, isSecure := conn.(*tls.Conn); isSecure {
		conn = secure.NetConn()
	}
	l.socket = conn.(*socket)
	return l, nil
}

// attempts returns the TLS of each try at connecting, in order, with nil for a try without it. The modes are libpq's: below
// verify-ca the certificate is checked only if there are private roots, and the host's name only under verify-full.
func (t *Target) attempts() []*tls.Config {
	secure := &tls.Config{ServerName: t.Host, NextProtos: []string{"postgresql"}, InsecureSkipVerify: t.sslMode != "verify-full"}
	if t.Roots != "" {
		secure.RootCAs = x509.NewCertPool()
		secure.RootCAs.AppendCertsFromPEM([]byte(t.Roots))
	}
	if secure.InsecureSkipVerify && (t.Roots != "" || t.sslMode == "verify-ca") {
		secure.VerifyConnection = func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: secure.RootCAs, Intermediates: x509.NewCertPool()}
			for _, intermediate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(intermediate)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		}
	}
	switch t.sslMode {
	case "disable":
		return []*tls.Config{nil}
	case "allow":
		return []*tls.Config{nil, secure}
	case "prefer":
		return []*tls.Config{secure, nil}
	}
	return []*tls.Config{secure}
}
