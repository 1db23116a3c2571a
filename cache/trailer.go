package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/zeebo/xxh3"
)

// An entry file is, with integers in little-endian order:
//
//	artifact | fingerprint | source hash (32) | artifact size (8) |
//	fingerprint size (4) | checksum (16) | magic (8)
const (
	trailerMagic   = "runner\x00\x01"
	checksumSize   = 16
	fixedSize      = len(Hash{}) + 8 + 4 + checksumSize + len(trailerMagic)
	maxFingerprint = 4096
)

type trailer struct {
	fingerprint string
	source      Hash
	size        int64
	checksum    [checksumSize]byte
}

// newTrailer describes and seals artifact.
func newTrailer(key Key, artifact []byte) trailer {
	t := trailer{fingerprint: key.Fingerprint, source: key.Source, size: int64(len(artifact))}
	var digests []byte
	for block := range slices.Chunk(artifact, blockSize) {
		digest := xxh3.Hash128(block).Bytes()
		digests = append(digests, digest[:]...)
	}
	t.checksum = t.sum(digests)
	return t
}

// appendFields appends the part of the trailer that the checksum covers.
func (t trailer) appendFields(b []byte) []byte {
	b = append(b, t.fingerprint...)
	b = append(b, t.source[:]...)
	b = binary.LittleEndian.AppendUint64(b, uint64(t.size))
	return binary.LittleEndian.AppendUint32(b, uint32(len(t.fingerprint)))
}

func (t trailer) sum(blockDigests []byte) [checksumSize]byte {
	return xxh3.Hash128(t.appendFields(blockDigests)).Bytes()
}

func (t trailer) encode() []byte {
	return append(append(t.appendFields(nil), t.checksum[:]...), trailerMagic...)
}

// readTrailer parses the end of an entry file. It does not check the artifact.
func readTrailer(file io.ReaderAt, fileSize int64) (trailer, error) {
	if fileSize == 0 {
		return trailer{}, errors.New("the file is empty")
	}
	tail := make([]byte, min(fileSize, int64(fixedSize+maxFingerprint)))
	if _, err := file.ReadAt(tail, fileSize-int64(len(tail))); err != nil {
		return trailer{}, fmt.Errorf("reading the trailer: %w", err)
	}
	if len(tail) < fixedSize || string(tail[len(tail)-len(trailerMagic):]) != trailerMagic {
		return trailer{}, errors.New("no trailer: the file is cut short or overwritten")
	}
	before, fixed := tail[:len(tail)-fixedSize], tail[len(tail)-fixedSize:]
	size := binary.LittleEndian.Uint64(fixed[32:])
	fingerprintSize := int64(binary.LittleEndian.Uint32(fixed[40:]))
	if fingerprintSize > int64(len(before)) || size != uint64(fileSize-int64(fixedSize)-fingerprintSize) {
		return trailer{}, fmt.Errorf("the trailer's sizes do not add up to the file's %d bytes", fileSize)
	}
	return trailer{
		fingerprint: string(before[int64(len(before))-fingerprintSize:]),
		source:      Hash(fixed),
		size:        int64(size),
		checksum:    [checksumSize]byte(fixed[44:]),
	}, nil
}

// verify checks every byte of the artifact and of the trailer.
func (t trailer) verify(file *os.File) error {
	digests := make([]byte, blockCount(t.size)*checksumSize)
	err := eachBlock(file, t.size, func(index int, block []byte) {
		digest := xxh3.Hash128(block).Bytes()
		copy(digests[index*checksumSize:], digest[:])
	})
	if err == nil && t.sum(digests) != t.checksum {
		return errors.New("checksum mismatch: the file is damaged")
	}
	return err
}

// matches checks that the entry was made for key.
func (t trailer) matches(key Key) error {
	if t.source != key.Source {
		return fmt.Errorf("made from another source (%s)", t.source)
	}
	if t.fingerprint != key.Fingerprint {
		return fmt.Errorf("made with another fingerprint: it has %q, not %q", t.fingerprint, key.Fingerprint)
	}
	return nil
}
