package keyvalue

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"
)

// A file is a database in bbolt. It is opened at its first use and made at its first write.
type file struct {
	path string
	db   atomic.Pointer[bbolt.DB]

	opening sync.Mutex
	closed  bool

	mu sync.Mutex
	// queue has the changes that will share the next transaction, and its syncs.
	queue      []*change
	committing bool
}

type change struct {
	ctx   context.Context
	apply func(table) error
	err   error
	done  chan struct{}
}

// open returns nil for a file that does not exist and need not.
func (f *file) open(create bool) (*bbolt.DB, error) {
	if db := f.db.Load(); db != nil {
		return db, nil
	}
	f.opening.Lock()
	defer f.opening.Unlock()
	if f.closed {
		return nil, errClosed
	}
	if _, err := os.Lstat(f.path); f.db.Load() != nil || !create && errors.Is(err, fs.ErrNotExist) {
		return f.db.Load(), nil
	}
	db, err := openBolt(f.path)
	f.db.Store(db)
	return db, err
}

// guard turns what bbolt does on a damaged file, which is to panic or to fault, into an error.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the file is damaged (%.100v); restore it from a backup", fmt.Sprint(r))
		}
	}()
	return use()
}

func (f *file) named(err error) error {
	if err == nil || isRefusal(err) {
		return err
	}
	return fmt.Errorf("%s: %w", f.path, err)
}

func (f *file) view(look func(table) error) error {
	db, err := f.open(false)
	switch {
	case err != nil:
		return f.named(err)
	case db == nil:
		return look(&memory{})
	}
	return f.named(guard(func() error { return db.View(func(tx *bbolt.Tx) error { return look(tableOf(tx)) }) }))
}

func (f *file) update(ctx context.Context, apply func(table) error) error {
	c := &change{ctx: ctx, apply: apply, done: make(chan struct{})}
	f.mu.Lock()
	f.queue = append(f.queue, c)
	if !f.committing {
		f.committing = true
		go f.commitAll()
	}
	f.mu.Unlock()
	select {
	case <-c.done:
		return f.named(c.err)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// commitAll takes whatever has queued during the last commit. bbolt's own batches
// wait for company, which would slow a lone writer.
func (f *file) commitAll() {
	for {
		f.mu.Lock()
		batch := f.queue
		f.queue, f.committing = nil, len(batch) > 0
		f.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		err := guard(func() error { return f.commit(batch) })
		for _, c := range batch {
			if err != nil {
				c.err = err
			}
			close(c.done)
		}
	}
}

func (f *file) commit(batch []*change) error {
	db, err := f.open(true)
	if err != nil {
		return err
	}
	return db.Update(func(tx *bbolt.Tx) error {
		t := tableOf(tx)
		for _, c := range batch {
			if c.err = context.Cause(c.ctx); c.err != nil {
				continue
			}
			if c.err = c.apply(t); c.err != nil && !isRefusal(c.err) {
				return c.err
			}
		}
		return nil
	})
}

// Close waits for a transaction under way.
func (f *file) Close() error {
	f.opening.Lock()
	defer f.opening.Unlock()
	f.closed = true
	if db := f.db.Swap(nil); db != nil {
		return f.named(db.Close())
	}
	return nil
}
