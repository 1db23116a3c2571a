package keyvalue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/store/sqlite"
)

// A preparation turns whatever is at a store's path into a sound file in today's format, with a
// write-ahead log that belongs to it. If it cannot, it changes nothing. It holds the store's lock.
type preparation struct {
	ctx  context.Context
	path string
	lock *fileLock
	log  *slog.Logger
}

func (p preparation) run() error {
	stamp, err := sqlite.StampOf(p.path)
	if err != nil {
		return err
	}
	_, hasExisted, err := readRecord(p.path)
	if err != nil {
		return err
	}
	// Format 1 took an empty file for a new store. Where there has been a store, it is one that was cut short.
	if !stamp.Exists() || stamp.Size == 0 && !hasExisted {
		return p.replaceWith(func(func(Entry) error) error { return nil }, nil)
	}
	header, err := sqlite.ReadHeader(p.path)
	switch {
	case err != nil:
		return err
	case isFormat1(header):
		return p.migrate()
	}
	token, err := tokenOf(header)
	if err != nil {
		return err
	}
	return p.pairWithLog(token)
}

func (p preparation) migrate() error {
	old, err := openFormat1(p.path)
	if err != nil {
		return err
	}
	defer old.Close()
	return p.replaceWith(old.scan, old)
}

// replaceWith builds the new file under another name, so that a kill or a full disk leaves the store as it was.
func (p preparation) replaceWith(entries source, old *format1File) error {
	draft, err := sqlite.NewDraft(p.path+"-new", p.path)
	if err != nil {
		return err
	}
	defer draft.Discard()
	before, _ := sqlite.StampOf(p.path)
	built, err := build(p.ctx, draft, entries)
	if err == nil {
		err = draft.Sync()
	}
	if err != nil {
		return err
	}
	if now, _ := sqlite.StampOf(p.path); now != before {
		return errReplaced
	}
	return p.publish(draft, built, old)
}

// publish moves the new file into place. If the file that it replaces has format 1, that one is kept under another
// name.
func (p preparation) publish(draft sqlite.Draft, built about, old *format1File) (err error) {
	original := ""
	if old != nil {
		if original, err = old.keep(); err != nil {
			return err
		}
	}
	if err := draft.Publish(p.path); err != nil {
		return err
	}
	if old != nil {
		p.log.Info("the key-value store now has format 2, which older releases refuse", "file", p.path, "original", original)
	}
	if err := sqlite.SetLogAside(p.path); err != nil {
		return err
	}
	return p.lock.record(built)
}

// pairWithLog makes sure that the write-ahead log is the file's own, and verifies a file that somebody has put there.
func (p preparation) pairWithLog(inHeader int32) error {
	recorded, found, err := readRecord(p.path)
	if err != nil {
		return err
	}
	isKnown := found && recorded.knows(inHeader)
	log, _ := sqlite.StampOf(p.path + sqlite.LogSuffix)
	if err := sqlite.CreateIndex(p.path); err != nil {
		return err
	}
	t, err := openTable(p.path, sqlite.Options{})
	switch {
	case errors.Is(err, errDamaged) && !isKnown:
		return p.adoptWithoutLog(0)
	case err != nil:
		return err
	}
	defer t.Close()
	switch {
	case !t.about.knows(inHeader):
		return p.adoptWithoutLog(0)
	case isKnown && log.Size > 0 && t.about.commits < recorded.commits:
		// SQLite takes a damaged frame for the place where a crash cut the log short.
		return p.adoptWithoutLog(recorded.commits)
	case isKnown && t.about.commits >= recorded.commits:
		return nil
	case isKnown:
		p.log.Warn("the key-value store's write-ahead log has been removed, and the commits in it are lost", "file", p.path, "commits", recorded.commits-t.about.commits)
	}
	if err := t.verify(p.ctx); err != nil {
		return err
	}
	// A new log tells other processes to open the file anew.
	err = t.Do(p.ctx, func() error {
		_, _, err := t.WALCheckpoint("main", sqlite3.CHECKPOINT_TRUNCATE)
		return err
	})
	if err != nil {
		return explain(err)
	}
	return p.startAnew(t.about)
}

// adoptWithoutLog goes on with the file alone, if that is sound and has had at least so many commits.
func (p preparation) adoptWithoutLog(commits int64) error {
	t, err := openTable(p.path, sqlite.Options{Alone: true})
	if err != nil {
		return err
	}
	defer t.Close()
	if t.about.commits < commits {
		return lostWrites(p.path)
	}
	if err := t.verify(p.ctx); err != nil {
		return err
	}
	return p.startAnew(t.about)
}

func lostWrites(path string) error {
	return fmt.Errorf("%w, or remove %s to go on without them", damage("its write-ahead log has lost acknowledged writes"), path+lockSuffix)
}

// startAnew is for a file that holds the whole store by itself.
func (p preparation) startAnew(a about) error {
	if err := sqlite.SetLogAside(p.path); err != nil {
		return err
	}
	a.previousToken = a.token
	return p.lock.record(a)
}
