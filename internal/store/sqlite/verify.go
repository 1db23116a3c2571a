package sqlite

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/vfs"
)

// The layout of a file with checksums, and of its write-ahead log.
const (
	PageSize   = 4096
	HeaderSize = 100

	magic                          = "SQLite format 3\x00"
	readVersionAt                  = 19
	reservedBytesAt, checksumSize  = 20, 8
	logHeaderSize, frameHeaderSize = 32, 24
	frameSize                      = frameHeaderSize + PageSize
)

// HasMagic reports whether these are the first bytes of a SQLite file.
func HasMagic(header []byte) bool { return bytes.HasPrefix(header, []byte(magic)) }

// HasChecksums reports whether a file's header says that its pages end in checksums.
func HasChecksums(header []byte) bool {
	return len(header) >= HeaderSize && HasMagic(header) && header[reservedBytesAt] == checksumSize
}

func isInWALMode(header []byte) bool { return len(header) >= HeaderSize && header[readVersionAt] == 2 }

// verifiedPages and [verifiedFrames] report the damage that the library's page checksums let through: a header
// that turns them off, a page that is missing or all zeroes, and any damage in the write-ahead log.
//
// Their user must keep no page of only zeroes, and must set cache_spill=OFF before it writes,
// because a frame that is spilled twice gets its checksum only at the commit.
type verifiedPages struct{ mainFile }

func (f verifiedPages) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.mainFile.ReadAt(p, offset)
	switch {
	case err != nil && err != io.EOF:
		return n, err
	case n < len(p),
		offset == 0 && len(p) >= HeaderSize && !HasChecksums(p),
		len(p) == PageSize && !slices.ContainsFunc(p, func(b byte) bool { return b != 0 }):
		return 0, sqlite3.IOERR_DATA
	}
	return n, nil
}

// verifiedFrames checks a page against its frame's checksum, which SQLite itself does only after a crash.
type verifiedFrames struct {
	vfs.File
	// buffer holds a frame and the one before it, whose checksum is the seed.
	buffer [2 * frameSize]byte
}

func (f *verifiedFrames) ReadAt(p []byte, offset int64) (int, error) {
	frameAt := offset - frameHeaderSize
	if len(p) != PageSize || (frameAt-logHeaderSize)%frameSize != 0 {
		return f.File.ReadAt(p, offset)
	}
	seedAt := frameAt - PageSize - checksumSize
	if frameAt == logHeaderSize {
		seedAt = logHeaderSize - checksumSize
	}
	read := f.buffer[:offset+PageSize-seedAt]
	if n, err := f.File.ReadAt(read, seedAt); n < len(read) {
		if err == io.EOF {
			err = sqlite3.IOERR_DATA
		}
		return 0, err
	}
	header, page := read[frameAt-seedAt:][:frameHeaderSize], read[offset-seedAt:]
	if frameChecksum(frameChecksum(binary.BigEndian.Uint64(read), header[:8]), page) != binary.BigEndian.Uint64(header[frameHeaderSize-checksumSize:]) {
		return 0, sqlite3.IOERR_DATA
	}
	return copy(p, page), nil
}

// frameChecksum is that of SQLite's file format, for a log that was written on a little-endian machine.
func frameChecksum(seed uint64, data []byte) uint64 {
	first, second := uint32(seed>>32), uint32(seed)
	for ; len(data) >= 8; data = data[8:] {
		first += binary.LittleEndian.Uint32(data) + second
		second += binary.LittleEndian.Uint32(data[4:]) + first
	}
	return uint64(first)<<32 | uint64(second)
}
