package kv

import (
	"cmp"
	"context"
	"errors"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/tracing"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

const errDenied wit.Case = "access-denied"

// A bucket is an open store, under whichever interface.
type bucket struct {
	*keyvalue.Checked
	name string
	// page and cursor are where the last listing by number left off.
	page   uint64
	cursor string
	charge exchange.Charge // for the cursor
}

func (b *bucket) moveTo(page uint64, cursor string) {
	b.charge.Set(len(cursor))
	b.page, b.cursor = page, cursor
}

// Drop lets go of the cursor.
func (b *bucket) Drop() { b.moveTo(0, "") }

func (*bucket) ResourceType() uint32 { return typeBucket }

// Restorer implements [abi.Restorable]. An open store is only its name, so a guest may keep one from its warm-up.
func (b *bucket) Restorer() func(abi.Environment) abi.Resource {
	name := b.name
	return func(host abi.Environment) abi.Resource {
		reopened, _ := open(host.(*wasi.Host), name) // A snapshot does not outlive its grants.
		return reopened
	}
}

// open returns a handle to a granted store. Any other name is denied, whether or not such a store exists, so that a guest
// cannot tell what others have.
func open(h *wasi.Host, name string) (*bucket, error) {
	name = cmp.Or(name, keyvalue.DefaultName)
	granted := wasi.GrantOf[*grant](h)
	for _, store := range granted.stores {
		if store.Name == name {
			return &bucket{Checked: granted.from.Open(store), name: name, charge: h.Budget.Data()}, nil
		}
	}
	h.Warn("the guest was denied a key-value store; grant it with "+mention.SettingWith(Stores.Name, "NAME"), "store", name[:min(len(name), 100)])
	return nil, errDenied
}

// describe returns an error's text for the guest. Only errors that the guest caused are spelled out, because others
// may hold paths and addresses.
func describe(err error) string {
	if refusal, ok := errors.AsType[keyvalue.Refusal](err); ok {
		return string(refusal)
	}
	return "the store is unavailable"
}

// other gives a store's error the shape that an interface has for it.
func other[E wasi.Variant](err error) error {
	if err == nil {
		return nil
	}
	return wasi.Fail[E]("other", describe(err))
}

// An operation is one use of a bucket. It is made on the guest's goroutine, and may run on another.
type operation[T any] struct {
	// verb and bucket name it in a span.
	verb   string
	bucket *bucket
	run    func(context.Context) (T, error)
	// atOnce says that the operation never waits. holds is how many bytes it keeps in memory while it runs.
	atOnce bool
	holds  int
	// largestResult bounds the memory that its result takes.
	largestResult int
}

const awaited = "a key-value store"

// runBelow runs the operation in a span of its own.
func (op operation[T]) runBelow(ctx context.Context, parent tracing.Span) (T, error) {
	span := parent.StartStoreCall("keyvalue", op.bucket.name, op.verb)
	value, err := op.run(ctx)
	span.End(tracing.FailureOf(err))
	return value, err
}

// wait does an operation for a guest that blocks.
func wait[E wasi.Variant, T any](h *wasi.Host, op operation[T]) (value T, err error) {
	if op.atOnce {
		value, err = op.runBelow(h.Context(), h.Span())
	} else {
		h.Block(awaited, func() { value, err = op.runBelow(h.Context(), h.Span()) })
	}
	return value, other[E](err)
}

func errorOnly(_ wit.Unit, err error) error { return err }

func reading[T any](b *bucket, keys []string, take func([]keyvalue.Entry) T) operation[T] {
	largest := min(len(keys)*keyvalue.MaxValue, keyvalue.MaxBatchBytes)
	run := func(ctx context.Context) (none T, _ error) {
		entries, err := b.Get(ctx, keys...)
		if err != nil {
			return none, err
		}
		return take(entries), nil
	}
	return operation[T]{verb: "get", bucket: b, run: run, atOnce: b.ReadsAtOnce, holds: sizeOf(keys), largestResult: largest}
}

func sizeOf(keys []string) (size int) {
	for _, key := range keys {
		size += len(key)
	}
	return size
}

type optionalValue = wit.Option[[]byte]

func valueOf(entry keyvalue.Entry) optionalValue {
	return optionalValue{Value: entry.Value, Some: entry.Exists}
}

func (b *bucket) get(key string) operation[optionalValue] {
	return reading(b, []string{key}, func(entries []keyvalue.Entry) optionalValue { return valueOf(entries[0]) })
}

func (b *bucket) exists(key string) operation[bool] {
	return reading(b, []string{key}, func(entries []keyvalue.Entry) bool { return entries[0].Exists })
}

func (b *bucket) write(entries ...keyvalue.Entry) operation[wit.Unit] {
	op := operation[wit.Unit]{verb: "set", bucket: b, run: func(ctx context.Context) (wit.Unit, error) { return wit.Unit{}, b.Write(ctx, entries...) }}
	if len(entries) > 0 && !entries[0].Exists {
		op.verb = "delete"
	}
	for _, entry := range entries {
		op.holds += len(entry.Key) + len(entry.Value)
	}
	return op
}

func (b *bucket) set(key string, value []byte) operation[wit.Unit] {
	return b.write(keyvalue.Entry{Key: key, Value: value, Exists: true})
}

func (b *bucket) remove(key string) operation[wit.Unit] { return b.write(keyvalue.Entry{Key: key}) }

type page struct {
	keys []string
	next string
}

func (b *bucket) list(cursor string) operation[page] {
	const largest = keyvalue.PageSize * (keyvalue.MaxKey + exchange.FieldCost)
	return operation[page]{verb: "list", bucket: b, atOnce: b.ReadsAtOnce, largestResult: largest, run: func(ctx context.Context) (p page, err error) {
		p.keys, p.next, err = b.List(ctx, cursor)
		return p, err
	}}
}

// bucketMethods are those that every blocking interface has, for its name of the resource.
func bucketMethods[E wasi.Variant](resource string) map[string]any {
	method := "[method]" + resource + "."
	return map[string]any{
		method + "get":    wit.Try3(func(h *wasi.Host, b *bucket, key string) (optionalValue, error) { return wait[E](h, b.get(key)) }),
		method + "exists": func(h *wasi.Host, b *bucket, key string) (bool, error) { return wait[E](h, b.exists(key)) },
		method + "set": func(h *wasi.Host, b *bucket, key string, value []byte) error {
			return errorOnly(wait[E](h, b.set(key, value)))
		},
		method + "delete": func(h *wasi.Host, b *bucket, key string) error { return errorOnly(wait[E](h, b.remove(key))) },
	}
}
