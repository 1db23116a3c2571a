package extension

import (
	"fmt"
	"io"
	"reflect"
	"sync"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/host/p3"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/component"
	"github.com/runner/runner/internal/wasm/wit"
)

func streamCodec(goType reflect.Type, t *component.Type) (*wit.Codec, error) {
	closes := goType == reflect.TypeFor[io.ReadCloser]()
	switch {
	case !wit.IsByteStream(t):
		return nil, fmt.Errorf("of streams and futures only stream<u8> can pass to or from Go, and this is a %s", new(wit.Binder).SpellType(t))
	case !closes && goType != reflect.TypeFor[io.Reader]():
		return nil, fmt.Errorf("stream<u8> needs an io.Reader or an io.ReadCloser, not %s", goType)
	}
	return &wit.Codec{
		Lift: func(from abi.Value, to reflect.Value) {
			to.Set(reflect.ValueOf(readerOf(from.Host().(*wasi.Host), from.Channel())))
		},
		Lower: func(to abi.Value, from reflect.Value) {
			to.SetChannel(streamOf(to.Host().(*wasi.Host), from.Interface().(io.Reader), closes))
		},
		Check: refuseNil("a stream's reader"),
	}, nil
}

// readerOf makes a plugin's call last until the guest has ended the stream or the program has closed the reader.
func readerOf(h *wasi.Host, stream *abi.Channel) io.ReadCloser {
	release := func() {}
	if h.Caller != nil {
		release = sync.OnceFunc(h.Caller.Hold())
	}
	pipe := h.NewPipe(-1, false)
	reader := pipe.Reader(h.Context(), release)
	p3.Drain(h, stream, pipe, func(failure error) {
		if release(); failure != nil {
			pipe.Fail(failure)
		} else {
			_ = pipe.Finish(nil) // It has no declared length that could be wrong.
		}
		h.Flush()
	})
	return reader
}

// streamOf traps the guest if the reader fails. A stream has no other way to say that it is not complete.
func streamOf(h *wasi.Host, reader io.Reader, closes bool) *abi.Channel {
	if h.Caller != nil {
		h.Caller.Watch() // A host function may wait until the reader is closed.
	}
	done := func() {}
	if closes {
		log := h.Logger()
		closeReader := func() { closeValue(log, reflect.ValueOf(reader)) }
		atGuestsEnd := bug.AfterDone(h.Context(), closeReader, nil)
		done = func() {
			if atGuestsEnd() {
				closeReader()
			}
		}
	}
	return p3.Feed(h, h.Blocking(protectedReader{reader}), func(failure error) {
		if done(); failure != nil {
			panic(fmt.Errorf("reading a stream for the guest: %w", failure))
		}
	})
}

// A protectedReader turns a panic in the program's Read into an error that says where it came from.
type protectedReader struct{ io.Reader }

func (r protectedReader) Read(p []byte) (n int, err error) {
	err = protect("Read", func() (err error) {
		read, err := r.Reader.Read(p)
		n = len(p[:read:len(p)]) // A count that is out of range panics here.
		return err
	})
	if broken := bug.CheckError(err); broken != nil {
		return n, fmt.Errorf("its Read %w", broken)
	}
	return n, err
}
