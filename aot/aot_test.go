package aot_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/native/artifact"
)

const hello = "../examples/modules/hello.wasm"

func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

func newEngine(config aot.Config) *aot.Engine {
	config.Instances = -1
	return get(aot.NewEngine(config))
}

func ExampleLoader() {
	engine, err := aot.NewEngine(aot.Config{})
	if err != nil {
		log.Fatal(err)
	}
	loader := aot.NewLoader(engine, cache.NewMemory())
	for range 2 {
		module, err := loader.Load(context.Background(), "../examples/modules/hello.wasm")
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(module.Origin())
		module.Close()
	}
	// Output:
	// compiled
	// cached
}

func TestPrecompileIsPureAndHasAnInverse(t *testing.T) {
	engine := newEngine(aot.Config{})
	for _, source := range [][]byte{get(os.ReadFile(hello)), []byte(`(module (import "" "" (func)) (func (export "")))`), []byte("(component)")} {
		first := get(engine.PrecompileModule(source))
		if !bytes.Equal(first, get(newEngine(aot.Config{}).PrecompileModule(source))) {
			t.Errorf("%.20q compiled to different bytes", source)
		}
		get(engine.DeserializeModule(first)).Close()
		get(newEngine(aot.Config{NoWrap: true}).DeserializeModule(first)).Close()
		if _, err := newEngine(aot.Config{QuickCompile: true}).DeserializeModule(first); err == nil || !strings.Contains(err.Error(), "fingerprint") {
			t.Errorf("another engine said %v", err)
		}
	}
	if _, err := engine.DeserializeModule([]byte("junk")); err == nil {
		t.Error("junk was loaded")
	}
}

func TestQuickCompileFallsBackToCranelift(t *testing.T) {
	engine := newEngine(aot.Config{QuickCompile: true})
	// Winch has no tail calls.
	for source, winch := range map[string]bool{"(module (func))": true, "(module (func $f (return_call $f)))": false} {
		module := get(engine.DeserializeModule(get(engine.PrecompileModule([]byte(source)))))
		if artifact.Of(module).Winch != winch {
			t.Errorf("%s: Winch is %t", source, !winch)
		}
		module.Close()
	}
}

func TestConcurrentLoadsOfOneContentShareACompile(t *testing.T) {
	loader, dir := aot.NewLoader(newEngine(aot.Config{}), nil), t.TempDir()
	modules := make([]*aot.Module, 8)
	var loads sync.WaitGroup
	for i := range modules {
		path := filepath.Join(dir, fmt.Sprint(i))
		get(0, os.WriteFile(path, get(os.ReadFile(hello)), 0o644))
		loads.Go(func() { modules[i] = get(loader.Load(t.Context(), path)) })
	}
	loads.Wait()
	for _, module := range modules {
		if artifact.Of(module).Program != artifact.Of(modules[0]).Program {
			t.Error("the code is in memory twice")
		}
		module.Close()
		module.Close()
	}
	get(loader.Load(t.Context(), hello)).Close()
	if compiles := loader.Stats().Compiles; compiles != 2 {
		t.Errorf("%d compiles; want one for the eight and one after they were freed", compiles)
	}
}

// rewritingStore changes the source at the worst moment: after it was hashed.
type rewritingStore struct {
	cache.Store
	rewrite func()
}

func (s rewritingStore) Lock(ctx context.Context, key cache.Key) (func(), error) {
	s.rewrite()
	return s.Store.Lock(ctx, key)
}

func TestASourceRewrittenAfterHashingIsNotFiledUnderItsOldHash(t *testing.T) {
	before, after := []byte(`(module (func (export "a")))`), []byte(`(module (func (export "b")))`)
	engine, path := newEngine(aot.Config{}), filepath.Join(t.TempDir(), "m.wat")
	get(0, os.WriteFile(path, before, 0o644))
	store := rewritingStore{cache.NewMemory(), func() { get(0, os.WriteFile(path, after, 0o644)) }}
	module := get(aot.NewLoader(engine, store).Load(t.Context(), path))
	defer module.Close()
	if module.Key().Source != cache.Sum(after) || artifact.Of(module).Exports[0].Name != "b" {
		t.Errorf("loaded %v as %v", artifact.Of(module).Exports, module.Key())
	}
	if _, err := store.Get(engine.Key(cache.Sum(before))); !cache.IsMiss(err) {
		t.Errorf("the old hash has an entry: %v", err)
	}
}

func TestAnIntactEntryThatWasmtimeRefusesIsReplaced(t *testing.T) {
	engine, store := newEngine(aot.Config{}), cache.NewMemory()
	get(0, store.Put(engine.Key(cache.Sum(get(os.ReadFile(hello)))), []byte("not an artifact")))
	loader := aot.NewLoader(engine, store)
	for _, want := range []aot.Origin{aot.Compiled, aot.Cached} {
		module := get(loader.Load(t.Context(), hello))
		if module.Close(); module.Origin() != want {
			t.Errorf("got %s, want %s", module.Origin(), want)
		}
	}
}
