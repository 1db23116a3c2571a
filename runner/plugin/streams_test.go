package plugin_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/runner/runner/runner"
	"github.com/runner/runner/runner/plugin"
)

type (
	filter = func(ctx, io.Reader) (io.ReadCloser, error)
	source = func(ctx) (io.ReadCloser, error)
	sink   = func(ctx, io.Reader) (uint64, error)
)

// endless is a reader of zeroes that says when it is closed.
type endless chan struct{}

func (endless) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func (e endless) Close() error {
	close(e)
	return nil
}

type panicking struct{}

func (panicking) Read([]byte) (int, error) { panic("in Read") }

func TestStreamsAreReadersInBothDirections(t *testing.T) {
	const size = 5 << 20 // That is more than any buffer on the way.
	p, c := load(t, plugin.Config{Limits: runner.Limits{MaxConcurrent: 2}, Imports: imports{
		host + "consume": func(data io.Reader) (uint64, error) {
			n, err := io.Copy(io.Discard, data)
			return uint64(n), err
		},
		host + "produce": func() io.Reader { return io.LimitReader(endless(nil), size) },
	}}), t.Context()
	text := bytes.Repeat([]byte("abcde"), size/5)
	for _, to := range []binder{get(p.NewInstance(c)), p} {
		returns(io.ReadAll(get(bind[filter](to, "upper")(c, bytes.NewReader(text)))))(t, bytes.ToUpper(text))
		returns(io.ReadAll(get(bind[filter](to, "pass")(c, bytes.NewReader(text)))))(t, text)
		is(t, iotest.TestReader(get(bind[filter](to, "upper")(c, iotest.OneByteReader(strings.NewReader("abc")))), []byte("ABC")), nil)
		returns(bind[sink](to, "count")(c, bytes.NewReader(text)))(t, size)
		returns(bind[func(ctx, uint32) (uint64, error)](to, "send")(c, size))(t, size)
		returns(bind[func(ctx) (uint64, error)](to, "receive")(c))(t, size)

		input := make(endless)
		output := get(bind[func(ctx, io.ReadCloser) (io.ReadCloser, error)](to, "upper")(c, input))
		get(io.CopyN(io.Discard, output, size))
		is(t, output.Close(), nil)
		is(t, second(output.Read(make([]byte, 1))), io.ErrClosedPipe)
		if in, isInstance := to.(*plugin.Instance); isInstance {
			returns(next(in)(c))(t, 1)
			in.Close()
		}
		<-input
	}
}

func TestAStreamThatBreaksNeverPassesAsComplete(t *testing.T) {
	broken := errors.New("the disk has failed")
	// The guest calls slow between its write and its fault, which keeps the fault out of the call that returns the stream.
	goOn := make(chan uint32)
	p, c := load(t, plugin.Config{Imports: imports{host + "slow": func(uint32) uint32 { return <-goOn }}}), t.Context()
	failing := func() io.Reader { return io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(broken)) }
	is(t, second(bind[sink](p, "count")(c, failing())), broken)
	fails(t, second(bind[sink](p, "count")(c, panicking{})), "in Read")
	fails(t, second(bind[sink](p, "count")(c, nil)), "is nil")
	for _, name := range []string{"upper", "pass"} {
		output, err := bind[filter](p, name)(c, failing())
		if err == nil {
			_, err = io.ReadAll(output)
		}
		is(t, err, broken)
	}

	output := get(bind[source](p, "write-and-trap")(c))
	goOn <- 0
	data, err := io.ReadAll(output)
	returns(string(data), nil)(t, "abc")
	fails(t, err, "fail_on_purpose")
	fails(t, second(io.ReadAll(get(bind[source](p, "subscribe")(c)))), "deadlock")

	in := get(p.NewInstance(c))
	cancelled, cancel := context.WithCancel(c)
	output = get(bind[source](in, "write-and-spin")(cancelled))
	goOn <- 0
	get(io.ReadFull(output, data))
	cancel()
	is(t, second(io.ReadAll(output)), context.Canceled)
	is(t, second(next(in)(c)), plugin.ErrClosed)
}

func TestAnInstanceTakesCallsWhileItsStreamIsOpen(t *testing.T) {
	p, c := load(t, plugin.Config{Limits: runner.Limits{Timeout: time.Second}}), t.Context()
	in := get(p.NewInstance(c))
	subscribed, unsubscribe := context.WithCancel(c)
	events := get(bind[source](in, "subscribe")(subscribed))
	for _, event := range []string{"one", "two"} {
		is(t, bind[func(ctx, []byte) error](in, "publish")(c, []byte(event)), nil)
		returns(io.ReadAll(io.LimitReader(events, 3)))(t, []byte(event))
	}
	is(t, events.Close(), nil)
	unsubscribe()
	outlastTimeout(t, p) // Neither its context nor its timeout counts any more.
	returns(next(in)(c))(t, 1)

	is(t, second(io.ReadAll(get(bind[source](in, "subscribe")(c)))), context.DeadlineExceeded)
}
