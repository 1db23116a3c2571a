package keyvalue

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"syscall"

	"github.com/runner/runner/internal/store/sqlite"
)

// Format 1 is a bbolt file with two buckets. "runner" has the key "format". "values" has each value under "k" and
// its key, and their total cost as its sequence. It is read here and not by bbolt, which believes
// every page header, so that one flipped bit can end the process.
const (
	boltMagic, boltVersion = 0xED0CDAED, 2

	// A page starts with its id, its kind, its number of elements and how many more pages it takes.
	boltPageHeaderSize, boltElementSize = 16, 16
	boltBranch, boltLeaf                = 1, 2
	// The meta record follows the header of each of the first two pages.
	boltMetaSize = 64
	// A bucket is the id of its root and its sequence. With the id 0, its one page follows.
	boltBucketSize = 16
	maxBoltDepth   = 64
	// Up to four values share a page, however large they are.
	maxBoltPageSize = 16 * MaxValue
)

var (
	errHeldByOlder = errors.New("an older runner has it open; it is migrated as soon as that one has stopped")
	littleEndian   = binary.LittleEndian
)

func isFormat1(header []byte) bool {
	return len(header) >= boltPageHeaderSize+4 && littleEndian.Uint32(header[boltPageHeaderSize:]) == boltMagic
}

// A format1File holds the lock that keeps older releases out.
type format1File struct {
	*os.File
	pageSize, pages uint64
	// unread counts down the pages, so that a tree that has a cycle ends.
	unread uint64
}

func openFormat1(path string) (*format1File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = file.Close()
		if err == syscall.EWOULDBLOCK {
			err = errHeldByOlder
		}
		return nil, err
	}
	return &format1File{File: file}, nil
}

// keep gives the file a second name, under which it outlasts its migration, and returns that.
func (f *format1File) keep() (string, error) {
	original, err := sqlite.StampOf(f.Name())
	for n := 1; err == nil; n++ {
		name := f.Name() + ".format1"
		if n > 1 {
			name = fmt.Sprint(name, "-", n)
		}
		switch err := os.Link(f.Name(), name); {
		case err == nil || original.IsAt(name):
			return name, nil
		case !errors.Is(err, fs.ErrExist): // Not every file system has links.
			return name, f.copyTo(name)
		}
	}
	return "", err
}

func (f *format1File) copyTo(name string) error {
	draft, err := sqlite.NewDraft(name+"-new", f.Name())
	if err != nil {
		return err
	}
	defer draft.Discard()
	to, err := os.OpenFile(draft.Path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteTo(to)
	if err := errors.Join(err, to.Sync(), to.Close()); err != nil {
		return err
	}
	return draft.Publish(name)
}

// scan is a [source].
func (f *format1File) scan(visit func(Entry) error) error {
	root, err := f.readMeta()
	if err != nil {
		return err
	}
	buckets := map[string][]byte{}
	err = f.walkBucket(root, func(name, bucket []byte) error {
		if buckets[string(name)] = bucket; string(name) != "runner" && string(name) != "values" {
			return errNotAStore
		}
		return nil
	})
	if err != nil || len(buckets) == 0 { // The first write to it may have failed before it had buckets.
		return err
	}
	var format string
	err = f.walkBucket(buckets["runner"], func(_, value []byte) error {
		format = string(value)
		return nil
	})
	if err != nil {
		return err
	}
	if format != "1" {
		return damage("it does not say that it has format 1")
	}
	size, last := int64(0), []byte(nil)
	err = f.walkBucket(buckets["values"], func(key, value []byte) error {
		if !bytes.HasPrefix(key, []byte("k")) || bytes.Compare(key, last) <= 0 || len(key) > 1+MaxKey || len(value) > MaxValue {
			return damage("its keys are out of order")
		}
		entry := Entry{string(key[1:]), value, true}
		size, last = size+cost(entry), key
		return visit(entry)
	})
	if err == nil && uint64(size) != littleEndian.Uint64(buckets["values"][8:]) {
		return damage("its entries do not add up")
	}
	return err
}

// readMeta returns the root bucket of the last commit. Both records must be sound, or the later one could be the one that is not.
func (f *format1File) readMeta() (root []byte, err error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	latest := uint64(0)
	for page := range uint64(2) {
		meta, sum := make([]byte, boltMetaSize), fnv.New64a()
		_, err := f.ReadAt(meta, int64(page*f.pageSize+boltPageHeaderSize))
		_, _ = sum.Write(meta[:boltMetaSize-8])
		if err != nil || sum.Sum64() != littleEndian.Uint64(meta[boltMetaSize-8:]) || littleEndian.Uint32(meta[4:]) != boltVersion {
			return nil, damage("its header fails its checksum")
		}
		f.pageSize = uint64(littleEndian.Uint32(meta[8:]))
		if commit := littleEndian.Uint64(meta[48:]); commit >= latest {
			latest, root, f.pages = commit, meta[16:16+boltBucketSize], littleEndian.Uint64(meta[40:])
		}
	}
	if f.unread = f.pages; f.pageSize < boltMetaSize || f.pages > uint64(info.Size())/f.pageSize {
		return nil, damage("it is cut short")
	}
	return root, nil
}

func (f *format1File) walkBucket(bucket []byte, visit func(key, value []byte) error) error {
	if len(bucket) < boltBucketSize {
		return damage("a bucket is missing")
	}
	if root := littleEndian.Uint64(bucket); root != 0 {
		return f.walkPageAt(root, 0, visit)
	}
	return f.walkPage(bucket[boltBucketSize:], 0, visit)
}

func (f *format1File) walkPageAt(id uint64, depth int, visit func(key, value []byte) error) error {
	if id >= f.pages || depth > maxBoltDepth {
		return damage("its tree leads nowhere")
	}
	page := make([]byte, boltPageHeaderSize)
	if _, err := f.ReadAt(page, int64(id*f.pageSize)); err != nil {
		return err
	}
	span := 1 + uint64(littleEndian.Uint32(page[12:]))
	if littleEndian.Uint64(page) != id || span > min(f.pages-id, f.unread, maxBoltPageSize/f.pageSize) {
		return damage(fmt.Sprint("page ", id, " has a wrong header"))
	}
	f.unread, page = f.unread-span, make([]byte, span*f.pageSize)
	if _, err := f.ReadAt(page, int64(id*f.pageSize)); err != nil {
		return err
	}
	return f.walkPage(page, depth, visit)
}

func (f *format1File) walkPage(page []byte, depth int, visit func(key, value []byte) error) error {
	if len(page) < boltPageHeaderSize {
		return damage("a page is cut short")
	}
	kind, count := littleEndian.Uint16(page[8:]), uint64(littleEndian.Uint16(page[10:]))
	// bbolt packs the keys and values behind the elements, each where the last one ends.
	next := boltPageHeaderSize + count*boltElementSize
	if kind != boltBranch && kind != boltLeaf || next > uint64(len(page)) {
		return damage("a page has a wrong header")
	}
	for i := range count {
		at := boltPageHeaderSize + i*boltElementSize
		field := func(index uint64) uint64 { return uint64(littleEndian.Uint32(page[at+4*index:])) }
		if kind == boltBranch {
			if err := f.walkPageAt(littleEndian.Uint64(page[at+8:]), depth+1, visit); err != nil {
				return err
			}
			continue
		}
		keyAt := at + field(1)
		valueAt := keyAt + field(2)
		end := valueAt + field(3)
		if keyAt != next || end > uint64(len(page)) {
			return damage("an entry lies outside its place")
		}
		if err := visit(page[keyAt:valueAt], page[valueAt:end]); err != nil {
			return err
		}
		next = end
	}
	return nil
}
