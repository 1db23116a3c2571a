package sqlite

import (
	"context"
	"reflect"
	"time"

	"golang.org/x/sys/unix"
)

// interruptTime is ample for a statement to notice an interrupt, if it ever looks.
const interruptTime = 250 * time.Millisecond

// DoUntrusted is [Conn.Do] for SQL that may be hostile.
//
// SQLite looks for an interrupt only between the steps of a statement, and one call of a
// function such as instr can take hours. So if an interrupt goes unheeded, the connection's memory
// is made inaccessible. Its next access panics, which to the file is like the death of a process.
func (c *Conn) DoUntrusted(ctx context.Context, use func() error) error {
	returned, aborted := make(chan struct{}), make(chan bool, 1)
	disarm := context.AfterFunc(ctx, func() {
		select {
		case <-returned:
			aborted <- false
		case <-time.After(interruptTime):
			aborted <- c.addressSpace != nil && unix.Mprotect(c.addressSpace, unix.PROT_NONE) == nil
		}
	})
	err := c.Do(ctx, use)
	close(returned)
	if !disarm() && <-aborted {
		c.isBroken = true
		_ = unix.Mprotect(c.addressSpace, unix.PROT_READ|unix.PROT_WRITE)
	}
	return err
}

// findMemory finds what the library does not export. It finds nothing if a later version keeps it elsewhere.
func (c *Conn) findMemory() {
	at := reflect.ValueOf(c.Conn)
	for _, field := range []string{"wrp", "Memory", "Buf"} {
		if at.Kind() != reflect.Pointer || at.Elem().Kind() != reflect.Struct {
			return
		}
		at = at.Elem().FieldByName(field)
	}
	if at.IsValid() && at.Type() == reflect.TypeFor[[]byte]() {
		c.memory, c.addressSpace = at, at.Bytes()[:at.Cap()]
	}
}

// MemorySize returns how far the connection's memory has grown. It never shrinks.
func (c *Conn) MemorySize() int {
	if c.addressSpace == nil {
		return 0
	}
	return c.memory.Len()
}
