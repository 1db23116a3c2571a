package plugin_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime/debug"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

// addressSpace returns the process's in GiB.
func addressSpace() (pages int) {
	get(fmt.Sscan(string(get(os.ReadFile("/proc/self/statm"))), &pages))
	return pages * os.Getpagesize() >> 30
}

func TestTwoHundredEnginesAreMadeAndClosedWithoutTheCollector(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	store, wasm := cache.NewMemory(), get(os.ReadFile(guest))
	handler := writeText(t, `(module (import "env" "shout" (func $shout (param i32 i32)))`+coreHandlers["cgi"]+")")
	before, pool := addressSpace(), 5000
	for round := range 200 {
		engine := get(aot.NewEngine(aot.Config{}))
		loader := aot.NewLoader(engine, store)
		p := get(plugin.LoadBytes(t.Context(), loader, "guest", [][]byte{wasm, []byte(coreGuest)}[round%2], plugin.Config{StubImports: true}))
		get(next(get(p.NewInstance(t.Context())))(t.Context()))
		if round%10 == 0 {
			s := get(runner.New(t.Context(), loader, runner.Config{
				Paths: []string{handler, "../../examples/modules/hello.wasm", "../../testdata/guests/tool.wasm"}, Imports: imports{"env#shout": shout}, Logger: slog.New(slog.DiscardHandler),
			}))
			get(0, s.Wait(t.Context()))
			for _, path := range []string{"guest", "hello"} {
				s.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "http://localhost/"+path, nil))
			}
			get(0, s.Shutdown(t.Context()))
		}
		open := addressSpace()
		p.Close()
		if is(t, engine.Close(), nil); open-before < pool || addressSpace()-before > pool/2 {
			t.Fatalf("round %d: %d GiB at first, %d with the engine, and %d after it", round, before, open, addressSpace())
		}
	}
}

func TestClosingAnEngineInUseIsAnError(t *testing.T) {
	engine := get(aot.NewEngine(aot.Config{Instances: 1}))
	loader := aot.NewLoader(engine, nil)
	p := get(plugin.LoadBytes(t.Context(), loader, "guest", []byte(coreGuest), plugin.Config{StubImports: true}))
	fails(t, engine.Close(), "in use", "1 in all")
	returns(next(p)(t.Context()))(t, 101)
	fails(t, second(plugin.LoadBytes(t.Context(), loader, "unfit", []byte(coreGuest), plugin.Config{})), "nobody provides")
	precompiled := get(engine.PrecompileModule([]byte("(module)")))
	p.Close()
	is(t, engine.Close(), nil)

	fails(t, engine.Close(), "the engine is closed")
	fails(t, second(plugin.Load(t.Context(), loader, guest, plugin.Config{})), "the engine is closed")
	fails(t, second(engine.DeserializeModule(precompiled)), "the engine is closed")
	is(t, second(next(p)(t.Context())), plugin.ErrClosed)
}

func TestThePoolHasTheRoomThatInstancesIsSaidToGive(t *testing.T) {
	engine := get(aot.NewEngine(aot.Config{Instances: 8}))
	p := get(plugin.LoadBytes(t.Context(), aot.NewLoader(engine, nil), "guest", []byte(coreGuest), plugin.Config{StubImports: true}))
	for range 2*8 + 178 {
		defer get(p.NewInstance(t.Context())).Close()
	}
	brief, cancel := context.WithCancel(t.Context())
	fails(t, second(p.NewInstance(endingOnceUsed{brief, cancel})), "the pool that aot.Config.Instances has sized")
	p.Close()
	is(t, engine.Close(), nil)
}

func TestBytesAndFilesShareTheCache(t *testing.T) {
	store := get(cache.Open(t.TempDir()))
	first, later := aot.NewLoader(engine, store), aot.NewLoader(engine, store, aot.LoaderOptions{RequireCached: true})
	wasm := []byte(coreGuest)
	p := get(plugin.LoadBytes(t.Context(), first, "embedded", wasm, plugin.Config{StubImports: true}))
	defer p.Close()
	clear(wasm)
	returns(next(p)(t.Context()))(t, 101)
	get(plugin.Load(t.Context(), later, writeText(t, coreGuest), plugin.Config{StubImports: true})).Close()
	get(plugin.LoadBytes(t.Context(), later, "again", []byte(coreGuest), plugin.Config{StubImports: true})).Close()
	returns([]int{first.Stats().Compiles, later.Stats().Hits}, nil)(t, []int{1, 2})
}
