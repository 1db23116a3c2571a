//go:build fleet || container

package e2e

import (
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"regexp"
	"testing"
)

const password = "c0rrect-h0rse"

// A registry is Debian's docker-registry on loopback.
type registry struct {
	*process
	host string
}

func startRegistry(t *testing.T, withAuthentication bool) *registry {
	p := newProject(t)
	config := fmt.Sprintf("version: 0.1\nlog: {accesslog: {disabled: true}}\nstorage: {filesystem: {rootdirectory: %s}}\nhttp: {addr: '127.0.0.1:0'}\n", p.dir)
	if withAuthentication {
		config += "auth: {htpasswd: {realm: test, path: " + p.write("users", get(exec.Command("htpasswd", "-Bbn", "builder", password).Output())) + "}}\n"
	}
	p.launcher = []string{"docker-registry"}
	r := &registry{process: p.start("", "serve", p.write("config.yml", config))}
	r.host = regexp.MustCompile(`listening on ([\d.:]+)`).FindStringSubmatch(r.says("listening on").output())[1]
	return r
}

// A front stands before a registry, and answers in its place where intercept returns true.
type front struct {
	*httptest.Server
	host string
}

func (r *registry) newFront(intercept func(http.ResponseWriter, *http.Request) bool) front {
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: r.host})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if intercept == nil || !intercept(w, request) {
			forward.ServeHTTP(w, request)
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	r.Cleanup(server.Close)
	return front{server, server.Listener.Addr().String()}
}

func (r *registry) front(intercept func(http.ResponseWriter, *http.Request) bool) string {
	f := r.newFront(intercept)
	f.Start()
	return "oci://" + f.host
}

func (p *project) logIn(r *registry, auth string) {
	p.write(".docker/config.json", fmt.Sprintf(`{"auths":{%q:{"auth":%q}}}`, r.host, base64.StdEncoding.EncodeToString([]byte(auth))))
}
