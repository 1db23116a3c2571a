package cache_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/runner/runner/cache"
)

func ExampleGetOrBuild() {
	store := cache.NewMemory()
	key := cache.Key{Source: cache.Sum([]byte("(module)")), Wasmtime: 48, Fingerprint: "my settings"}
	for range 2 {
		entry, err := cache.GetOrBuild(context.Background(), store, key, func() ([]byte, error) {
			fmt.Println("compiling")
			return []byte("native code"), nil
		})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(entry.Size(), "bytes")
		_ = entry.Close()
	}
	// Output:
	// compiling
	// 11 bytes
	// 11 bytes
}

func ExampleOpen() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	store, err := cache.Open(dir, cache.WithLimits(cache.Limits{MaxBytes: 100 << 20}))
	key := cache.Key{Source: cache.Sum(nil), Wasmtime: 48, Fingerprint: "my settings"}
	if err == nil {
		err = store.Put(key, []byte("native code"))
	}
	name, _ := filepath.Rel(dir, store.Path(key))
	fmt.Println(name, err)
	// Output: v1/wasmtime-48/af1349b9f5f9a1a6a0404dea36dcc949.aot <nil>
}
