package keyvalue

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/runner/runner/internal/base/transient"
	"github.com/runner/runner/internal/store/sqlite"
)

const (
	lockSuffix       = "-lock"
	lockTime         = 10 * time.Second
	lockPollInterval = 200 * time.Microsecond
	recordSize       = 24
)

var errLocked = errors.New("another process keeps it locked")

// A fileLock lets one process at a time open, change, checkpoint or replace a store's file. Reading needs none.
//
// The lock file also records the tokens and the number of commits of the store, after each has become durable. It is not
// synced, so it may lag after a power cut, but it is never ahead. Without it a store is verified in full, and nothing is lost.
type fileLock struct {
	file  *os.File
	stamp sqlite.Stamp
}

func lockFile(ctx context.Context, path string) (*fileLock, error) {
	file, err := sqlite.Create(path+lockSuffix, path)
	if err != nil {
		return nil, err
	}
	l := &fileLock{file: file}
	l.stamp, _ = sqlite.StampOf(file.Name())
	for start := time.Now(); ; time.Sleep(max(lockPollInterval, time.Since(start)/100)) {
		switch err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
		case err == nil:
			return l, nil
		case ctx.Err() != nil:
			err = context.Cause(ctx)
		case time.Since(start) > lockTime:
			err = errLocked
		case err == syscall.EWOULDBLOCK:
			continue
		}
		_ = file.Close()
		return nil, err
	}
}

// unlock releases the lock explicitly. Closing the file would not be enough, because a child process that is
// starting has the file open too.
func (l *fileLock) unlock() {
	_ = syscall.Flock(int(l.file.Fd()), syscall.LOCK_UN)
	_ = l.file.Close()
}

// isHeld reports whether the lock still keeps others out, which it does not once its file has been removed.
func (l *fileLock) isHeld() bool { return l.stamp.IsAt(l.file.Name()) }

func (l *fileLock) record(a about) error {
	record := littleEndian.AppendUint32(make([]byte, 0, recordSize), uint32(a.token))
	record = littleEndian.AppendUint32(record, uint32(a.previousToken))
	record = littleEndian.AppendUint64(record, uint64(a.commits))
	_, err := l.file.WriteAt(littleEndian.AppendUint64(record, xxh3.Hash(record)), 0)
	return err
}

// readRecord needs no lock. A record that is absent or spoiled is not found. The error is for one that could not be
// read just now, as when descriptors have run out, and that must not be taken for a sign that the store was disturbed.
func readRecord(path string) (a about, found bool, _ error) {
	record, err := sqlite.ReadHeader(path + lockSuffix)
	if transient.Is(err) {
		return a, false, err
	}
	if len(record) < recordSize || xxh3.Hash(record[:16]) != littleEndian.Uint64(record[16:]) {
		return a, false, nil
	}
	a.token, a.previousToken = int32(littleEndian.Uint32(record)), int32(littleEndian.Uint32(record[4:]))
	a.commits = int64(littleEndian.Uint64(record[8:]))
	return a, true, nil
}

// checkRecorded returns [errReplaced] unless the record has the token.
func checkRecorded(path string, token int32) error {
	recorded, found, err := readRecord(path)
	if err == nil && (!found || !recorded.knows(token)) {
		return errReplaced
	}
	return err
}
