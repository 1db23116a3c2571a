package wasi

import (
	"time"

	"github.com/runner/runner/internal/exchange"
)

// A Sink is where a guest's bytes go.
type Sink interface {
	// Room returns how much may be written now. io.EOF says that nobody reads.
	Room() (int, error)
	// Put must not keep p.
	Put(p []byte) error
}

// sinkFunc is a sink that never has to wait.
type sinkFunc func(p []byte) error

func (sinkFunc) Room() (int, error)   { return exchange.PipeCapacity, nil }
func (f sinkFunc) Put(p []byte) error { return f(p) }

// Writable is the [Event] that a sink has room or has failed.
type Writable struct{ Sink }

// Ready implements [Event].
func (w Writable) Ready() bool {
	room, err := w.Room()
	return room > 0 || err != nil
}

// WriteAll blocks until the sink has taken all of data.
func (h *Host) WriteAll(to Sink, data []byte) error {
	for {
		room, err := to.Room()
		if err == nil && room == 0 {
			h.Sleep(time.Time{})
			continue
		}
		n := min(room, len(data))
		if err == nil && n > 0 {
			err = to.Put(data[:n])
		}
		if err != nil || n == len(data) {
			return err
		}
		data = data[n:]
	}
}
