package kv

import (
	"context"
	"fmt"
	"slices"

	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

type spinError wit.Variant

func (spinError) Cases() []wit.Variant {
	return slices.Concat(wit.Plain("store-table-full"), storeError{}.Cases())
}

func spinInterfaces() []wasi.Interface {
	resources := map[string]uint32{"store": typeBucket}
	blocking := bucketMethods[spinError]("store")
	blocking["[static]store.open"], blocking["[method]store.get-keys"] = open, allKeys
	return []wasi.Interface{
		{Name: "fermyon:spin/key-value@2.0.0", Resources: resources, Functions: wit.AllFallible[spinError](blocking)},
		{Name: "spin:key-value/key-value@3.0.0", Resources: resources, Functions: map[string]any{
			"[static]store.open": wit.Async(wit.Fallible[spinError](open)),
			"[method]store.get": func(h *wasi.Host, b *bucket, key string) wit.Later[spinResult[optionalValue]] {
				return later(h, b.get(key))
			},
			"[method]store.exists": func(h *wasi.Host, b *bucket, key string) wit.Later[spinResult[bool]] { return later(h, b.exists(key)) },
			"[method]store.set": func(h *wasi.Host, b *bucket, key string, value []byte) wit.Later[spinStatus] {
				return later(h, b.set(key, value))
			},
			"[method]store.delete":   func(h *wasi.Host, b *bucket, key string) wit.Later[spinStatus] { return later(h, b.remove(key)) },
			"[method]store.get-keys": wit.Async(streamKeys),
		}},
	}
}

var errTooManyKeys = keyvalue.Refusal(fmt.Sprintf("the keys come to more than %d MiB; list them by pages", keyvalue.MaxBatchBytes>>20))

func allKeys(h *wasi.Host, b *bucket) ([]string, error) {
	return wait[spinError](h, operation[[]string]{verb: "list", bucket: b, run: func(ctx context.Context) (all []string, err error) {
		size := 0
		err = keyvalue.EachPage(ctx, b, func(keys []string) error {
			all, size = append(all, keys...), size+sizeOf(keys)+len(keys)*exchange.FieldCost
			if size > keyvalue.MaxBatchBytes {
				return errTooManyKeys
			}
			return nil
		})
		slices.Sort(all)
		return slices.Compact(all), err // A scan of Redis may give a key twice.
	}})
}

type (
	spinResult[T any] = wit.Result[T, spinError]
	spinStatus        = spinResult[wit.Unit]
)

// later runs an operation as an async call, so that the guest goes on meanwhile.
func later[T any](h *wasi.Host, op operation[T]) wit.Later[spinResult[T]] {
	var result spinResult[T]
	parent := h.Span()
	work := func(ctx context.Context) {
		value, err := op.runBelow(ctx, parent)
		result = spinResult[T]{Value: value}
		if err != nil {
			result = spinResult[T]{Failed: true, Err: spinError{Case: "other", Payload: describe(err)}}
		}
	}
	if op.atOnce {
		work(h.Context())
		return wit.Later[spinResult[T]]{Poll: func() (spinResult[T], abi.Progress) { return result, abi.Done }}
	}
	pending := h.NewAsyncCall(exchange.AsyncWork{
		Subject: awaited, Arguments: op.holds, Room: op.largestResult, Run: func(ctx context.Context, _ *exchange.Charge) { work(ctx) },
	})
	return wit.Later[spinResult[T]]{Abandon: pending.Cancel, Poll: func() (spinResult[T], abi.Progress) {
		if _, isDone := pending.IsDone(); !isDone {
			return spinResult[T]{}, abi.Waiting
		}
		return result, abi.Done
	}}
}

type keyStream struct {
	Keys wit.Stream[string]
	End  wit.Future[spinStatus]
}

// A listing writes a bucket's keys to a stream, and fetches a page only when the guest reads.
type listing struct {
	h        *wasi.Host
	bucket   *bucket
	channel  *abi.Channel
	page     page
	charge   exchange.Charge // for the page, which is kept whole until all of it has been read
	fetching *wit.Later[spinResult[page]]
	begun    bool
	ended    bool
	status   spinStatus
}

func streamKeys(h *wasi.Host, b *bucket) keyStream {
	l := &listing{h: h, bucket: b, channel: &abi.Channel{}, charge: h.Budget.Data()}
	h.Store.Spawn(l.try, l.channel)
	return keyStream{wit.Stream[string]{Channel: l.channel}, p3.FutureOf(h, func() (spinStatus, bool) { return l.status, l.ended })}
}

func (l *listing) try() abi.Progress {
	buffer, isRead := l.channel.Parked()
	switch {
	case l.channel.IsDropped():
		if l.fetching != nil {
			l.fetching.Cancel()
		}
		return l.end()
	case l.fetching != nil:
		return l.takePage()
	case len(l.page.keys) == 0 && l.begun && l.page.next == "":
		l.channel.Drop()
		return l.end()
	case !isRead:
		return abi.Stuck
	case len(l.page.keys) == 0:
		l.fetching, l.begun = new(later(l.h, l.bucket.list(l.page.next))), true
		return abi.Moved
	}
	given := l.page.keys[:min(buffer.Len, len(l.page.keys))]
	for i, key := range given {
		wit.Lower(buffer.At(i), key)
	}
	l.page.keys = l.page.keys[len(given):]
	l.channel.Complete(len(given))
	return abi.Moved
}

func (l *listing) takePage() abi.Progress {
	result, progress := l.fetching.Poll()
	if progress != abi.Done {
		return progress
	}
	l.fetching, l.page, l.status = nil, result.Value, spinStatus{Failed: result.Failed, Err: result.Err}
	l.charge.Set(sizeOf(l.page.keys) + len(l.page.keys)*exchange.FieldCost + len(l.page.next))
	return abi.Moved
}

func (l *listing) end() abi.Progress {
	l.page, l.fetching, l.ended = page{}, nil, true
	l.charge.Release()
	return abi.Done
}
