package kv

import (
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/wasm/wit"
)

const draft, draft2 = "@0.2.0-draft", "@0.2.0-draft2"

type storeError wit.Variant

func (storeError) Cases() []wit.Variant {
	return append(wit.Plain("no-such-store", "access-denied"), wit.Variant{Case: "other", Payload: ""})
}

func wasiInterfaces() []wasi.Interface {
	store := func(version string, listKeys any) wasi.Interface {
		functions := bucketMethods[storeError]("bucket")
		functions["open"], functions["[method]bucket.list-keys"] = wit.Try2(open), listKeys
		return wasi.Interface{
			Name: "wasi:keyvalue/store" + version, Resources: map[string]uint32{"bucket": typeBucket},
			Functions: wit.AllFallible[storeError](functions),
		}
	}
	batch := func(version string, getMany any) wasi.Interface {
		return wasi.Interface{Name: "wasi:keyvalue/batch" + version, Functions: wit.AllFallible[storeError](map[string]any{
			"get-many": getMany, "set-many": setMany, "delete-many": deleteMany,
		})}
	}
	return append(atomics(), store(draft, listKeysByNumber), store(draft2, listKeys), batch(draft, getManyFound), batch(draft2, getMany))
}

type keyResponse[Cursor any] struct {
	Keys   []string           `wit:"keys"`
	Cursor wit.Option[Cursor] `wit:"cursor"`
}

func listKeys(h *wasi.Host, b *bucket, cursor wit.Option[string]) (keyResponse[string], error) {
	p, err := wait[storeError](h, b.list(cursor.Value))
	return keyResponse[string]{p.keys, wit.Option[string]{Value: p.next, Some: p.next != ""}}, err
}

// listKeysByNumber counts pages, since a store's cursor does not fit the first draft's. It
// starts over unless the guest goes on from where this handle left off.
func listKeysByNumber(h *wasi.Host, b *bucket, number wit.Option[uint64]) (keyResponse[uint64], error) {
	if number.Value < b.page {
		b.moveTo(0, "")
	}
	for {
		h.Tick()
		p, err := wait[storeError](h, b.list(b.cursor))
		if err != nil {
			return keyResponse[uint64]{}, err
		}
		isWanted := b.page == number.Value
		if p.next != "" {
			b.moveTo(b.page+1, p.next)
		}
		if isWanted {
			return keyResponse[uint64]{p.keys, wit.Option[uint64]{Value: b.page, Some: p.next != ""}}, nil
		}
		if p.next == "" {
			return keyResponse[uint64]{}, nil
		}
	}
}

type pair[Value any] struct {
	Key   string
	Value Value
}

func readMany[T any](h *wasi.Host, b *bucket, keys []string, convert func(keyvalue.Entry) T) ([]T, error) {
	return wait[storeError](h, reading(b, keys, func(entries []keyvalue.Entry) (list []T) {
		for _, entry := range entries {
			list = append(list, convert(entry))
		}
		return list
	}))
}

func getMany(h *wasi.Host, b *bucket, keys []string) ([]pair[optionalValue], error) {
	return readMany(h, b, keys, func(entry keyvalue.Entry) pair[optionalValue] { return pair[optionalValue]{entry.Key, valueOf(entry)} })
}

func getManyFound(h *wasi.Host, b *bucket, keys []string) ([]wit.Option[pair[[]byte]], error) {
	return readMany(h, b, keys, func(entry keyvalue.Entry) wit.Option[pair[[]byte]] {
		return wit.Option[pair[[]byte]]{Value: pair[[]byte]{entry.Key, entry.Value}, Some: entry.Exists}
	})
}

func setMany(h *wasi.Host, b *bucket, pairs []pair[[]byte]) error {
	var entries []keyvalue.Entry
	for _, p := range pairs[:min(len(pairs), keyvalue.MaxBatch+1)] { // One too many is enough to be refused.
		entries = append(entries, keyvalue.Entry{Key: p.Key, Value: p.Value, Exists: true})
	}
	return errorOnly(wait[storeError](h, b.write(entries...)))
}

func deleteMany(h *wasi.Host, b *bucket, keys []string) error {
	var entries []keyvalue.Entry
	for _, key := range keys[:min(len(keys), keyvalue.MaxBatch+1)] {
		entries = append(entries, keyvalue.Entry{Key: key})
	}
	return errorOnly(wait[storeError](h, b.write(entries...)))
}
