package sqlite

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// A Draft is a new database under a temporary name.
type Draft struct {
	Path string
	// lock is held for as long as a draft with a folder of its own is in use. It is nil for other drafts.
	lock *os.File
}

// NewDraft makes an empty file at path for what will become the database at model. It replaces a draft that was left
// there, so the caller must hold a lock that keeps other processes from that path.
func NewDraft(path, model string) (Draft, error) {
	draft := Draft{Path: path}
	draft.Discard()
	file, err := Create(path, model)
	if err != nil {
		return draft, err
	}
	return draft, file.Close()
}

// A private draft has a folder whose name starts with draftPrefix, with a lock file in it. The prefix is one that
// nobody would give to anything else, because such folders are removed.
const draftPrefix, draftLockName = ".runner-draft-", "lock"

// NewPrivateDraft is [NewDraft] for a caller that holds no lock. It makes the draft in a new folder beside model.
// First it removes the drafts that killed processes have left there, whichever files they were meant to become.
func NewPrivateDraft(model string) (Draft, error) {
	parent := filepath.Dir(model)
	if err := makeFolderFor(model); err != nil {
		return Draft{}, err
	}
	removeAbandonedDrafts(parent)
	lock, err := lockNewFolder(parent)
	// Until the lock is taken, another process can take the new folder for an abandoned one.
	for tries := 0; errors.Is(err, fs.ErrNotExist) && tries < 100; tries++ {
		lock, err = lockNewFolder(parent)
	}
	if err != nil {
		return Draft{}, err
	}
	draft, err := NewDraft(filepath.Join(filepath.Dir(lock.Name()), "database"), model)
	if draft.lock = lock; err != nil {
		draft.Discard()
	}
	return draft, err
}

func lockNewFolder(parent string) (*os.File, error) {
	folder, err := os.MkdirTemp(parent, draftPrefix)
	if err != nil {
		return nil, err
	}
	lock, err := os.Create(filepath.Join(folder, draftLockName))
	if err != nil {
		_ = os.Remove(folder)
		return nil, err
	}
	// On a file system without locks this fails, and so does every attempt to prove the draft abandoned.
	for syscall.Flock(int(lock.Fd()), syscall.LOCK_EX) == syscall.EINTR {
	}
	if _, err := os.Stat(lock.Name()); err != nil {
		_ = lock.Close()
		return nil, err
	}
	return lock, nil
}

func removeAbandonedDrafts(parent string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		if !entry.IsDir() || !strings.HasPrefix(entry.Name(), draftPrefix) {
			continue
		}
		folder := filepath.Join(parent, entry.Name())
		// The lock file is made if need be, since a process may have been killed as it removed its own draft.
		lock, err := os.OpenFile(filepath.Join(folder, draftLockName), os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW, 0o600)
		if err != nil {
			continue
		}
		if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil {
			_ = os.RemoveAll(folder)
		}
		_ = lock.Close()
	}
}

// Discard removes what is left of a draft. It must be called for one that has been published too, and leaves that in place.
func (d Draft) Discard() {
	_, _, _ = os.Remove(d.Path), os.Remove(d.Path+JournalSuffix), RemoveLog(d.Path)
	if d.lock != nil {
		_ = d.lock.Close()
		_ = os.RemoveAll(filepath.Dir(d.Path))
	}
}

// Sync makes the draft durable, and must come before Publish. It is a step of its own because it can take long.
func (d Draft) Sync() error { return Sync(d.Path) }

// Publish renames the draft, so that a crash leaves either it or what was at path.
func (d Draft) Publish(path string) error {
	if err := os.Rename(d.Path, path); err != nil {
		return err
	}
	// Not every file system can sync a folder. The one above matters if this one is new.
	folder := filepath.Dir(path)
	_, _ = Sync(folder), Sync(filepath.Dir(folder))
	return nil
}
