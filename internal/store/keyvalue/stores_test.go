package keyvalue

import (
	"log/slog"
	"sync"
	"testing"

	"github.com/runner/runner/internal/store/sqlite"
)

func TestARevokedStoreServesItsLastCallersAndStaysClosed(t *testing.T) {
	folder := t.TempDir()
	stores := NewStores(folder, 0, slog.New(slog.DiscardHandler))
	store, volatile := stores.Open(get(ParseGrant(""))), stores.Open(get(ParseGrant("other=memory:")))
	content{"k": "v"}.writeTo(volatile)
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for range 5 {
				if _, err := store.Increment(ctx, "n", 1); err != nil {
					t.Error(err)
				}
				stores.Keep(ctx, nil)
			}
		})
	}
	callers.Wait()
	if sum, kept := get(store.Increment(ctx, "n", 0)), get(volatile.Get(ctx, "k")); sum != 20 || string(kept[0].Value) != "v" {
		t.Errorf("got the sum %d, and from memory %+v", sum, kept)
	}
	if log := get(sqlite.StampOf(folder + "/default.db" + sqlite.LogSuffix)); log.Exists() {
		t.Error("the store is still open")
	}
	must(stores.Close())
	if _, err := store.Increment(ctx, "n", 1); err == nil {
		t.Error("a call has opened the store after Close")
	}
}
