package sqlite

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/base/bug"
)

// interruptTime is ample for a statement to notice an interrupt, if it ever looks.
const interruptTime = 250 * time.Millisecond

// abortableSpace returns all the address space that a connection's memory can grow into. It fails unless that is a
// mapping whose protection can be changed, so that a library that works otherwise cannot turn off the abort unnoticed.
func abortableSpace(used []byte, maxMemory int64) ([]byte, error) {
	const wasmPageSize = 64 << 10
	const consequence = "so a statement that never ends could not be aborted"
	if int64(cap(used)) < maxMemory/wasmPageSize*wasmPageSize {
		return nil, fmt.Errorf("the SQLite library has not reserved a connection's memory in one piece, %s", consequence)
	}
	if err := unix.Mprotect(used, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		return nil, fmt.Errorf("a SQLite connection's memory cannot be protected, %s: %w", consequence, err)
	}
	return used[:cap(used)], nil
}

// DoUntrusted is [Conn.Do] for SQL that may be hostile.
//
// SQLite looks for an interrupt only between the steps of a statement, and one call of a
// function such as instr can take hours. So if an interrupt goes unheeded, the connection's memory
// is made inaccessible. Its next access panics, which to the file is like the death of a process.
func (c *Conn) DoUntrusted(ctx context.Context, use func() error) error {
	returned, aborted := make(chan struct{}), make(chan bool, 1)
	disarm := bug.AfterDone(ctx, func() {
		select {
		case <-returned:
			aborted <- false
		case <-time.After(interruptTime):
			if err := unix.Mprotect(c.addressSpace, unix.PROT_NONE); err != nil {
				slog.Error("a SQL statement has outlasted its request, and cannot be aborted", "cause", err)
			}
			aborted <- true
		}
	}, func(error) { aborted <- true })
	err := c.Do(ctx, use)
	close(returned)
	if !disarm() && <-aborted {
		c.isBroken = true
		_ = unix.Mprotect(c.addressSpace, unix.PROT_READ|unix.PROT_WRITE)
	}
	return err
}
