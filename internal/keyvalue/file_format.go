package keyvalue

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// A file has two buckets. One holds the format's version. The other holds each value under
// keyMark and its key, since bbolt takes no empty key, and their total cost as its sequence.
const (
	formatVersion          = "1"
	aboutBucket, formatKey = "runner", "format"
	valuesBucket, keyMark  = "values", "k"
)

var errNotAStore = errors.New("not a store that runner made, or damaged")

func openBolt(path string) (db *bbolt.DB, err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o770); err != nil {
		return nil, err
	}
	var opened *os.File
	options := &bbolt.Options{Timeout: time.Nanosecond, FreelistType: bbolt.FreelistMapType}
	options.OpenFile = func(name string, flags int, mode fs.FileMode) (_ *os.File, err error) {
		opened, err = os.OpenFile(name, flags, mode)
		return opened, err
	}
	err = guard(func() (err error) {
		if db, err = bbolt.Open(path, 0o660, options); err != nil {
			return err
		}
		return checkFormat(db, opened)
	})
	if err == nil {
		return db, nil
	}
	if db != nil {
		_ = guard(db.Close)
	} else if opened != nil { // After a panic bbolt has left it locked and mapped.
		_ = syscall.Flock(int(opened.Fd()), syscall.LOCK_UN)
		_ = opened.Close()
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open; stop that one, give this one another --data-dir, or share a store through Redis")
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum):
		return nil, errNotAStore
	}
	return nil, err
}

// checkFormat gives a new file its buckets.
func checkFormat(db *bbolt.DB, file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	isNew := false
	err = db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return errors.New("the file is cut short; restore it from a backup")
		}
		first, _ := tx.Cursor().First()
		about := tx.Bucket([]byte(aboutBucket))
		switch {
		case first == nil:
			isNew = true
		case about != nil && string(about.Get([]byte(formatKey))) != formatVersion:
			return fmt.Errorf("has format %.20q, and this runner reads format %s; upgrade runner", about.Get([]byte(formatKey)), formatVersion)
		case about == nil || tx.Bucket([]byte(valuesBucket)) == nil:
			return errNotAStore
		}
		return nil
	})
	if err != nil || !isNew {
		return err
	}
	if err := db.Update(makeBuckets); err != nil {
		return err
	}
	folder := filepath.Dir(file.Name())
	syncFolders(folder, filepath.Dir(folder))
	return nil
}

func makeBuckets(tx *bbolt.Tx) error {
	about, err := tx.CreateBucket([]byte(aboutBucket))
	if err != nil {
		return err
	}
	_, err = tx.CreateBucket([]byte(valuesBucket))
	return errors.Join(err, about.Put([]byte(formatKey), []byte(formatVersion)))
}

// syncFolders makes a new file's name durable, where the file system can.
func syncFolders(folders ...string) {
	for _, name := range folders {
		if folder, err := os.Open(name); err == nil {
			_ = folder.Sync()
			_ = folder.Close()
		}
	}
}

type boltTable struct{ values *bbolt.Bucket }

func tableOf(tx *bbolt.Tx) table { return boltTable{tx.Bucket([]byte(valuesBucket))} }

// get does not use Get, which gives nil for an empty value that was set in this transaction.
func (t boltTable) get(key string) Entry {
	wanted := []byte(keyMark + key)
	if found, value := t.values.Cursor().Seek(wanted); bytes.Equal(found, wanted) {
		return Entry{key, value, true}
	}
	return Entry{Key: key}
}

func (t boltTable) put(entry Entry) error {
	if !entry.Exists {
		return t.values.Delete([]byte(keyMark + entry.Key))
	}
	return t.values.Put([]byte(keyMark+entry.Key), entry.Value)
}

func (t boltTable) keysFrom(first string, n int) (keys []string) {
	cursor := t.values.Cursor()
	for key, _ := cursor.Seek([]byte(keyMark + first)); key != nil && len(keys) < n; key, _ = cursor.Next() {
		keys = append(keys, string(key[len(keyMark):]))
	}
	return keys
}

func (t boltTable) size() int64 { return int64(t.values.Sequence()) }

func (t boltTable) setSize(size int64) error { return t.values.SetSequence(uint64(size)) }
