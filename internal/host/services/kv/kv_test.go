package kv

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/wit"
)

func newBucket(t *testing.T, settings ...string) (*wasi.Host, *bucket) {
	h, _ := wasitest.Begin(t, wasitest.Grant(t, Service, append([]string{"keyvalue=default=memory:"}, settings...)...))
	return h, wasitest.Must(open(h, ""))
}

func set(h *wasi.Host, b *bucket, key, value string) error {
	return errorOnly(wait[storeError](h, b.set(key, []byte(value))))
}

func get(h *wasi.Host, b *bucket, key string) string {
	if value := wasitest.Must(wait[storeError](h, b.get(key))); value.Some {
		return string(value.Value)
	}
	return "(none)"
}

// told returns the text that a guest gets with an error.
func told(err error) string {
	if failure, isFailure := errors.AsType[wasi.Failure[storeError]](err); isFailure {
		return fmt.Sprint(failure.Value.Payload)
	}
	return fmt.Sprint(err)
}

func numbered(from, to int) (pairs []pair[[]byte]) {
	for i := from; i < to; i++ {
		pairs = append(pairs, pair[[]byte]{Key: fmt.Sprintf("%04d", i)})
	}
	return pairs
}

func TestOnlyAGrantedStoreOpens(t *testing.T) {
	t.Parallel()
	h, log := wasitest.Begin(t, wasitest.Grant(t, Service, "keyvalue=a=memory:", "keyvalue=alias=memory:a", "keyvalue=b=memory:"))
	wasitest.Must(0, set(h, wasitest.Must(open(h, "a")), "key", "value"))
	for name, want := range map[string]string{"a": "value", "alias": "value", "b": "(none)"} {
		if got := get(h, wasitest.Must(open(h, name)), "key"); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	for _, name := range []string{"", "A", "other"} {
		if _, err := open(h, name); !errors.Is(err, errDenied) {
			t.Errorf("%q: got %v", name, err)
		}
	}
	if log.Count("denied a key-value store") != 3 || log.Count("store=other") != 1 {
		t.Errorf("the log has %q", log)
	}
}

func TestBatchesAndIncrements(t *testing.T) {
	t.Parallel()
	h, b := newBucket(t)
	wasitest.Must(0, setMany(h, b, []pair[[]byte]{{"n", []byte("40")}, {"empty", nil}, {"gone", []byte("x")}}))
	wasitest.Must(0, deleteMany(h, b, []string{"gone", "never"}))
	if signed, unsigned := wasitest.Must(increment(h, b, "n", int64(-1))), wasitest.Must(increment(h, b, "n", uint64(3))); signed != 39 || unsigned != 42 {
		t.Errorf("got %d and %d", signed, unsigned)
	}
	var got []string
	keys := []string{"n", "empty", "gone"}
	found := wasitest.Must(getManyFound(h, b, keys))
	for i, p := range wasitest.Must(getMany(h, b, keys)) {
		got = append(got, fmt.Sprintf("%s=%s %v %v", p.Key, p.Value.Value, p.Value.Some, found[i].Some))
	}
	if !slices.Equal(got, []string{"n=42 true true", "empty= true true", "gone= false false"}) {
		t.Errorf("got %q", got)
	}
	if _, err := increment(h, b, "empty", int64(1)); !strings.Contains(told(err), "not a 64-bit number") {
		t.Errorf("got %s", told(err))
	}
}

func TestEachLimitHoldsFromBothSides(t *testing.T) {
	t.Parallel()
	h, b := newBucket(t)
	for _, c := range []struct {
		limit   int
		use     func(n int) error
		refusal string
	}{
		{keyvalue.MaxKey, func(n int) error { return set(h, b, strings.Repeat("k", n), "") }, "a key is longer"},
		{keyvalue.MaxValue, func(n int) error { return set(h, b, "k", strings.Repeat("v", n)) }, "a value is larger"},
		{keyvalue.MaxBatch, func(n int) error { return setMany(h, b, numbered(0, n)) }, "a batch has more"},
		{keyvalue.MaxBatch, func(n int) error { return deleteMany(h, b, slices.Repeat([]string{"x"}, n)) }, "a batch has more"},
	} {
		if at, over := c.use(c.limit), c.use(c.limit+1); at != nil || !strings.HasPrefix(told(over), c.refusal) {
			t.Errorf("%s: got %s at the limit, and %s over it", c.refusal, told(at), told(over))
		}
	}
	h, b = newBucket(t, "keyvalue-max-size=1MiB")
	half := strings.Repeat("v", 512<<10)
	if first, second := set(h, b, "a", half), set(h, b, "b", half); first != nil || told(second) != "the store is full" {
		t.Errorf("got %s and %s", told(first), told(second))
	}
}

func TestAGuestIsNotToldWhyAStoreFails(t *testing.T) {
	t.Parallel()
	notAFolder := filepath.Join(t.TempDir(), "file")
	wasitest.Must(0, os.WriteFile(notAFolder, nil, 0o600))
	h, b := newBucket(t, "keyvalue=default", "data-dir="+notAFolder)
	if got := told(set(h, b, "key", "value")); got != "the store is unavailable" || b.Health().Failures() != 1 {
		t.Errorf("got %q, and %d failures", got, b.Health().Failures())
	}
}

func TestASwapFailsWithTheNewValueAndItsChargeEndsWithIt(t *testing.T) {
	t.Parallel()
	h, b := newBucket(t)
	large := strings.Repeat("v", 1000)
	stale := wasitest.Must(newCAS(h, b, "key"))
	wasitest.Must(0, set(h, b, "key", large))
	failure, _ := errors.AsType[wasi.Failure[casError]](swap(h, wit.Own[*cas]{Resource: stale}, []byte("lost")))
	fresh, isCAS := failure.Value.Payload.(*cas)
	if !isCAS || string(fresh.seen.Value) != large || h.Budget.Used() < 1000 {
		t.Fatalf("got %v, with %d bytes charged", failure, h.Budget.Used())
	}
	if err := swap(h, wit.Own[*cas]{Resource: fresh}, []byte("won")); err != nil || get(h, b, "key") != "won" {
		t.Errorf("got %v and %.10q", err, get(h, b, "key"))
	}
	if h.Drop(wasitest.Must(newCAS(h, b, "key"))); h.Budget.Used() != 0 {
		t.Errorf("%d bytes are still charged", h.Budget.Used())
	}
}

func TestKeysAreListedByPages(t *testing.T) {
	t.Parallel()
	h, b := newBucket(t)
	wasitest.Must(0, errors.Join(setMany(h, b, numbered(0, keyvalue.PageSize)), setMany(h, b, numbered(keyvalue.PageSize, keyvalue.PageSize+1))))
	first := wasitest.Must(listKeys(h, b, wit.Option[string]{}))
	if last := wasitest.Must(listKeys(h, b, first.Cursor)); len(first.Keys) != 1000 || !slices.Equal(last.Keys, []string{"1000"}) || last.Cursor.Some {
		t.Errorf("got %d keys, and then %v", len(first.Keys), last)
	}
	for _, c := range []struct {
		number uint64
		keys   int
		next   wit.Option[uint64]
	}{{number: 1, keys: 1}, {0, 1000, wit.Some[uint64](1)}, {number: 1, keys: 1}, {number: 7}} {
		got := wasitest.Must(listKeysByNumber(h, b, wit.Some(c.number)))
		if len(got.Keys) != c.keys || got.Cursor.Some != c.next.Some || c.next.Some && got.Cursor != c.next {
			t.Errorf("page %d: got %d keys and %v", c.number, len(got.Keys), got.Cursor)
		}
	}
	if all := wasitest.Must(allKeys(h, b)); len(all) != 1001 || !slices.IsSorted(all) {
		t.Errorf("Spin got %d keys", len(all))
	}
	forCursor := h.Budget.Used()
	if h.Drop(b); forCursor == 0 || h.Budget.Used() != 0 {
		t.Errorf("%d bytes were charged for the cursor, and %d still are", forCursor, h.Budget.Used())
	}
}

func TestAnAsyncCallEndsWithItsResultAndNoCharge(t *testing.T) {
	t.Parallel()
	h, b := newBucket(t)
	written := wasitest.Finish(h, later(h, b.set("key", []byte("value"))).Poll)
	if read := wasitest.Finish(h, later(h, b.get("key")).Poll); written.Failed || string(read.Value.Value) != "value" {
		t.Errorf("got %v and %v", written, read)
	}
	refused := wasitest.Finish(h, later(h, b.remove(strings.Repeat("k", keyvalue.MaxKey+1))).Poll)
	if !refused.Failed || refused.Err.Payload != "a key is longer than 1024 bytes" || h.Budget.Used() != 0 {
		t.Errorf("got %v, with %d bytes still charged", refused, h.Budget.Used())
	}
}

func TestAPasswordInAGrantIsNotShown(t *testing.T) {
	t.Parallel()
	got := wasitest.Settings(Service.Settings, "keyvalue=a=redis://user:secret@localhost:1")[0].Shown
	if strings.Contains(got, "secret") || !strings.Contains(got, "localhost:1") {
		t.Errorf("got %q", got)
	}
}
