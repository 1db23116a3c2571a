package keyvalue

import (
	"context"
	"errors"
	"fmt"

	"github.com/runner/runner/internal/store/sqlite"
)

var errNotEmbedded = errors.New("only an embedded store has a file to back up or restore; Redis has its own commands for that")

// MustWait reports whether an error only says that another process is in the way.
func MustWait(err error) bool { return errors.Is(err, errHeldByOlder) || errors.Is(err, errLocked) }

// Backup writes the store as it is at one moment to a file of its own, while others go on writing. It verifies all that it copies.
func (c *Checked) Backup(ctx context.Context, path string) error {
	c.begin()
	defer c.end()
	f := c.file
	if f == nil {
		return errNotEmbedded
	}
	s, err := f.open(ctx, nil, false)
	if err == nil && s == nil {
		err = errors.New("no such file, so there is nothing to back up")
	}
	if err != nil {
		return f.named(err)
	}
	if s.lastSeen.Load().stamp.IsAt(path) {
		return fmt.Errorf("%s: that is the store itself", path)
	}
	isBackup := func(header []byte) bool {
		_, notAStore := tokenOf(header)
		_, isLive, err := readRecord(path)
		return notAStore == nil && !isLive && err == nil
	}
	return sqlite.WriteBackup(path, isBackup, func(draft sqlite.Draft) error {
		err := s.view(ctx, true, func(t *fileTable) error {
			_, err := build(ctx, draft, t.scan)
			return err
		})
		if err != nil {
			return fmt.Errorf("%s to %s: %w", f.path, path, err)
		}
		return nil
	})
}

// Restore replaces the store, which may be damaged, with the content of a file in any format. Servers that have it open follow.
func (c *Checked) Restore(ctx context.Context, path string) error {
	c.begin()
	defer c.end()
	f := c.file
	if f == nil {
		return errNotEmbedded
	}
	target := sqlite.Resolve(f.path)
	if backup, _ := sqlite.StampOf(path); backup.IsAt(target) {
		return fmt.Errorf("%s: that is the store itself", path)
	}
	entries, closeBackup, err := openBackup(ctx, path)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	defer closeBackup()
	draft, err := sqlite.NewPrivateDraft(target)
	if err != nil {
		return f.named(err)
	}
	defer draft.Discard()
	built, err := build(ctx, draft, entries)
	if err == nil {
		err = draft.Sync()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}

	lock, err := lockFile(ctx, target)
	if err != nil {
		return f.named(err)
	}
	defer lock.unlock()
	var old *format1File
	if header, _ := sqlite.ReadHeader(target); isFormat1(header) {
		if old, err = openFormat1(target); err != nil {
			return f.named(err)
		}
		defer old.Close()
	}
	return f.named(preparation{ctx, target, lock, f.log}.publish(draft, built, old))
}

func openBackup(ctx context.Context, path string) (entries source, closeIt func(), err error) {
	header, err := sqlite.ReadHeader(path)
	if err != nil {
		return nil, nil, err
	}
	if isFormat1(header) {
		old, err := openFormat1(path)
		if err != nil {
			return nil, nil, err
		}
		return old.scan, func() { _ = old.Close() }, nil
	}
	if _, err := tokenOf(header); err != nil {
		return nil, nil, err
	}
	log, _ := sqlite.StampOf(sqlite.Resolve(path) + sqlite.LogSuffix)
	// A copy of a whole data folder may have a log.
	t, err := openTable(path, sqlite.Options{Alone: log.Size == 0, ReadOnly: log.Size > 0})
	if err != nil {
		return nil, nil, err
	}
	return func(visit func(Entry) error) error {
		return t.transact(ctx, "BEGIN", func() error { return t.scan(visit) })
	}, t.Close, nil
}
