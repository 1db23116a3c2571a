package hostile

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	sdk "go.opentelemetry.io/otel/sdk/trace"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/host/p2"
	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/runner"
)

// maxStoreSize bounds the store, and also the database.
const maxStoreSize = 4 << 20

// A role is one of the app's hostile components.
type role struct {
	name string
	// repertoire is nil for a preview 1 module.
	*repertoire
	timeout time.Duration
	reuse   int
}

// A stage is a server with the hostile guests, and all that they can reach.
type stage struct {
	*testing.T
	dir    string
	server *runner.Server
	front  *httptest.Server
	roles  []role
	words  vocabulary
	// current is the episode whose request comes next.
	current atomic.Pointer[episode]
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

func (s *stage) path(name string) string { return filepath.Join(s.dir, name) }

func (s *stage) write(name, content string) string {
	must(os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	must(os.WriteFile(s.path(name), []byte(content), 0o644))
	return s.path(name)
}

func newStage(t *testing.T) *stage {
	peers, c := startPeers(t), newCatalog()
	s := &stage{T: t, dir: t.TempDir(), words: vocabulary{peers.Plain, peers.Secure, peers.Postgres, string(peers.Certificate), peers.SocketPorts}}
	t.Setenv("SSL_CERT_FILE", s.write("ca.pem", string(peers.Certificate)))
	t.Setenv("TMPDIR", filepath.Dir(s.write("tmp/.keep", "")))
	s.restock()
	s.write("p2.wat", c.guestText(p2.Version()))
	s.write("p3.wat", c.guestText(p3.Version()))
	s.write("p1.wat", scriptText())
	for i, r := range []*repertoire{c.repertoireOf(entryType(p2.Version())), c.repertoireOf(entryType(p3.Version()))} {
		name := fmt.Sprint("p", i+2)
		s.roles = append(s.roles, role{name, r, 3 * time.Second, 1}, role{name + "-hasty", r, 40 * time.Millisecond, 1}, role{name + "-reused", r, time.Second, 20})
	}
	s.roles = append(s.roles, role{name: "p1", timeout: 300 * time.Millisecond, reuse: 1})

	config := runner.Config{
		Manifest: s.write("spin.toml", s.manifest(peers)), File: s.write("runner.toml", s.settings()),
		Limits: runner.Limits{MaxConcurrent: 8, Timeout: stallTime}, QueueTimeout: time.Minute,
		DataDir: s.path("data"), MaxStoreSize: maxStoreSize, MaxDatabaseSize: maxStoreSize,
		KeyValueStores: map[string]runner.KeyValueStore{slowStoreName: slowStore{}},
		Imports:        map[string]any{nextImport: next},
		TracerProvider: sdk.NewTracerProvider(),
		Logger:         slog.New(slog.DiscardHandler),
	}
	if *showLog {
		config.Logger = slog.Default()
	}
	s.server = get(runner.New(t.Context(), aot.NewLoader(get(aot.NewEngine(aot.Config{})), cache.NewMemory()), config))
	t.Cleanup(s.server.Close) // Closing a store touches its folder, so that must be over before the folder is removed.
	must(s.server.Wait(t.Context()))
	for _, module := range s.server.Modules() {
		must(module.Err)
	}
	s.front = httptest.NewUnstartedServer(s)
	s.front.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.front.Start()
	t.Cleanup(s.front.Close)
	return s
}

func (s *stage) manifest(peers peerAddresses) string {
	hosts := fmt.Sprintf("'http://%s', '*://%s', 'http://%s', 'postgres://%s'", peers.Plain, peers.Secure, chainedHost, peers.Postgres)
	for _, port := range peers.SocketPorts {
		hosts += fmt.Sprintf(", 'tcp://127.0.0.1:%d', 'tcp://localhost:%[1]d'", port)
	}
	const component = "[[trigger.http]]\nroute = '/%s/...'\ncomponent = '%[1]s'\n%s\n[component.%[1]s]\nsource = '%[3]s'\n"
	text := "spin_manifest_version = 2\n[application]\nname = 'hostile'\n" + fmt.Sprintf(component, "back", "", get(filepath.Abs("../../../testdata/guests/probe.wasm")))
	for _, r := range s.roles {
		version, _, _ := strings.Cut(r.name, "-")
		executor := ""
		if r.repertoire == nil {
			executor = "executor = { type = 'wagi' }"
		}
		text += fmt.Sprintf(component, r.name, executor, version+".wat") +
			fmt.Sprintf("allowed_outbound_hosts = [%s]\nkey_value_stores = ['default', '%s']\nsqlite_databases = ['default']\n", hosts, slowStoreName)
	}
	return text
}

// settings give each hostile component one slot. So a second request is answered only once the first guest has ended.
func (s *stage) settings() (text string) {
	for _, r := range s.roles {
		text += fmt.Sprintf("[modules.%s]\nmax-concurrent = 1\ntimeout = '%v'\nreuse = %d\ndir = ['granted::/']\n", r.name, r.timeout, r.reuse)
	}
	return text
}

// restock puts the guests' folder back as it was. What they write there is theirs to write.
func (s *stage) restock() {
	entries, _ := os.ReadDir(s.path("granted"))
	for _, entry := range entries {
		must(os.RemoveAll(s.path("granted/" + entry.Name())))
	}
	s.write("granted/file", strings.Repeat("x", 200_000))
	s.write("granted/folder/file", "")
	must(os.Symlink("folder", s.path("granted/link")))
}

// ServeHTTP gives the request of the current episode its mind.
func (s *stage) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	e := s.current.Swap(nil)
	close(e.arrived)
	defer close(e.answered)
	s.server.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), mindKey{}, e.mind)))
}

// isFree reports whether a role takes another request, which it does once its guest has ended.
func (s *stage) isFree(r role) bool {
	response := httptest.NewRecorder()
	s.server.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "http://localhost/"+r.name+"/", nil))
	return response.Code == http.StatusInternalServerError // It has run, and returned without a response.
}
