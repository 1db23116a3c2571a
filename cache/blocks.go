package cache

import (
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/base/bug"
)

// blockSize is part of the format: the checksum is taken block by block.
const blockSize = 1 << 20

// minMappedSize is the size from which a buffer's page faults cost more than a mapping.
const minMappedSize = 256 << 10

const unmapDelay = 20 * time.Millisecond

var errShrank = errors.New("the file shrank or became unreadable while it was being read")

func blockCount(size int64) int { return int((size + blockSize - 1) / blockSize) }

// eachBlock visits the first size bytes of file, on all cores and in any order.
func eachBlock(file *os.File, size int64, visit func(index int, block []byte)) error {
	if size > minMappedSize {
		if data, err := unix.Mmap(int(file.Fd()), 0, int(size), unix.PROT_READ, unix.MAP_SHARED); err == nil {
			// Unmapping tens of megabytes takes a millisecond, for which a start should not wait.
			defer func() { bug.AfterFunc(unmapDelay, func() { _ = unix.Munmap(data) }, nil) }()
			return eachMappedBlock(data, visit)
		}
	}
	buffer := make([]byte, min(size, blockSize))
	for index := range blockCount(size) {
		offset := int64(index) * blockSize
		block := buffer[:min(size-offset, blockSize)]
		if _, err := file.ReadAt(block, offset); errors.Is(err, io.EOF) {
			return errShrank
		} else if err != nil {
			return err
		}
		visit(index, block)
	}
	return nil
}

func eachMappedBlock(data []byte, visit func(index int, block []byte)) error {
	count := blockCount(int64(len(data)))
	var next atomic.Int64
	var workers errgroup.Group
	for range min(runtime.GOMAXPROCS(0), count) {
		workers.Go(bug.Guard(func() (err error) {
			// Reading a mapped page past the end of a cut file raises SIGBUS.
			debug.SetPanicOnFault(true)
			defer func() {
				if r := recover(); r != nil {
					if _, isFault := r.(interface{ Addr() uintptr }); !isFault {
						panic(r)
					}
					err = errShrank
				}
			}()
			for index := int(next.Add(1) - 1); index < count; index = int(next.Add(1) - 1) {
				visit(index, data[index*blockSize:min((index+1)*blockSize, len(data))])
			}
			return nil
		}))
	}
	return workers.Wait()
}
