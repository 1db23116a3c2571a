package cache

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/gofrs/flock"
)

const (
	lockSuffix = ".lock"
	tempInfix  = ".tmp-"
	// briefLockTimeout bounds the wait for locks that are held only briefly.
	briefLockTimeout = 5 * time.Second
	// buildLockTimeout bounds the wait for another process's compile, which may
	// have been stopped rather than killed.
	buildLockTimeout = 2 * time.Minute
)

var errLockBusy = errors.New("held by another process")

// Lock implements [Store]. After two minutes it stops waiting and returns
// without the lock, so a frozen holder costs a second compile and not a hang.
func (d *Disk) Lock(ctx context.Context, key Key) (func(), error) {
	path, err := d.prepareEntry(key)
	if err != nil {
		return nil, err
	}
	path += lockSuffix
	announced := false
	lock, err := lockFile(path, buildLockTimeout, func() error {
		if !announced {
			announced = true
			d.log.Info("waiting for another process that is compiling the same module", "lock", path)
		}
		return ctx.Err()
	})
	if errors.Is(err, errLockBusy) {
		d.log.Warn("the lock's holder has not finished; going on without it", "lock", path, "waited", buildLockTimeout)
		return func() {}, nil
	}
	if err != nil {
		return nil, err
	}
	d.shareWithGroup(path)
	return func() { releaseAndRemove(lock) }, nil
}

// lockFile creates and locks path. While it waits it calls waiting, if not
// nil, whose error ends the wait.
func lockFile(path string, patience time.Duration, waiting func() error) (*flock.Flock, error) {
	deadline := time.Now().Add(patience)
	for pause := 100 * time.Microsecond; ; pause = min(2*pause, 20*time.Millisecond) {
		lock := flock.New(path, flock.SetPermissions(fileMode),
			flock.SetFlag(os.O_CREATE|os.O_RDWR|syscall.O_NOFOLLOW|syscall.O_NONBLOCK))
		locked, err := lock.TryLock()
		if errors.Is(err, syscall.ENOLCK) || errors.Is(err, errors.ErrUnsupported) {
			_ = os.Remove(path)
			return nil, fmt.Errorf("%s: the file system does not support locks: %w", path, err)
		}
		if err != nil {
			return nil, err
		}
		if locked {
			if stillLinked(lock) {
				return lock, nil
			}
			_ = lock.Unlock()
		} else if waiting != nil {
			if err := waiting(); err != nil {
				return nil, err
			}
		}
		if !time.Now().Before(deadline) {
			return nil, fmt.Errorf("%s: %w", path, errLockBusy)
		}
		time.Sleep(pause)
	}
}

// stillLinked reports whether the locked file is still the one at its path. This check makes it safe to delete lock
// files: only a holder deletes one, and a lock on a file that has been deleted does not count.
func stillLinked(lock *flock.Flock) bool {
	held, err := lock.Stat()
	if err != nil {
		return false
	}
	named, err := os.Lstat(lock.Path())
	return err == nil && os.SameFile(held, named)
}

func releaseAndRemove(lock *flock.Flock) {
	_ = os.Remove(lock.Path())
	_ = lock.Unlock()
}

// removeIfAbandoned deletes a lock or temporary file that no process holds.
func removeIfAbandoned(path string) bool {
	lock, err := lockFile(path, 0, nil)
	if err == nil {
		releaseAndRemove(lock)
	}
	return err == nil
}
