package cli

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
)

// healthTimeout is below the 5 seconds that an image's health check has, so that the answer says what went wrong.
const healthTimeout = 4 * time.Second

func healthCommand() command {
	return command{
		name: "health", summary: "ask the server on this machine whether it is ready; exit 1 if it is not",
		settings: app.Group{app.Addr.Row, app.TLSCert.Row, app.ConfigFile.Row},
		help: map[*setting.Row]string{
			app.Addr.Row:    "ask the server that listens on `ADDR`",
			app.TLSCert.Row: "speak HTTPS, since the server has the certificate in `FILE`",
		},
		action: withSettings(health),
	}
}

func health(r *run) error {
	host, port, _ := net.SplitHostPort(app.Addr.In(r.settings)) // The setting has checked it.
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	url := "http://" + net.JoinHostPort(host, port)
	if app.TLSCert.In(r.settings) != "" {
		url = "https://" + net.JoinHostPort(host, port)
	}
	// The certificate is for the server's public name. Nothing secret is sent, and no proxy is used.
	client := &http.Client{Timeout: healthTimeout, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}}
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := client.Get(url + app.ReservedPrefix + "/readyz")
	if err != nil {
		return fmt.Errorf("%s: no answer: %w", url, errors.Unwrap(err))
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, 200))
	if answer := strings.TrimSpace(string(body)); response.StatusCode != http.StatusOK || answer != "ready" {
		return fmt.Errorf("%s: not ready (%d): %s", url, response.StatusCode, answer)
	}
	fmt.Fprintln(r.stdout, "ready")
	return nil
}
