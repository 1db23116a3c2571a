package cache

import (
	"encoding/hex"
	"math/bits"
	"os"

	"lukechampine.com/blake3"
	"lukechampine.com/blake3/guts"
)

// A Hash is the BLAKE3 hash of a source.
type Hash [32]byte

// Sum returns the hash of source.
func Sum(source []byte) Hash { return blake3.Sum256(source) }

// String returns the whole hash in hex, as b3sum prints it.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// Short returns the first 128 bits in hex, which name the entry's file.
func (h Hash) Short() string { return hex.EncodeToString(h[:16]) }

// SumFile returns the hash of a regular file's first size bytes without copying
// them. A file that shrinks meanwhile gives an error.
func SumFile(file *os.File, size int64) (Hash, error) {
	// The library's own hasher spreads over goroutines that cannot survive a
	// fault in a mapping, so the leaves of the tree are computed here.
	const leafSize = guts.MaxSIMD * guts.ChunkSize
	if size == 0 {
		return Sum(nil), nil
	}
	leaves := make([]guts.Node, (size+leafSize-1)/leafSize)
	err := eachBlock(file, size, func(index int, block []byte) {
		for leaf := index * (blockSize / leafSize); len(block) > 0; leaf++ {
			n := min(len(block), leafSize)
			leaves[leaf] = guts.CompressSlice(block[:n], &guts.IV, uint64(leaf)*guts.MaxSIMD, 0)
			block = block[n:]
		}
	})
	if err != nil {
		return Hash{}, err
	}
	root := mergeLeaves(leaves)
	root.Flags |= guts.FlagRoot
	out := guts.WordsToBytes(guts.CompressNode(root))
	return Hash(out[:len(Hash{})]), nil
}

func mergeLeaves(leaves []guts.Node) guts.Node {
	if len(leaves) == 1 {
		return leaves[0]
	}
	split := 1 << (bits.Len(uint(len(leaves)-1)) - 1)
	left, right := mergeLeaves(leaves[:split]), mergeLeaves(leaves[split:])
	return guts.ParentNode(guts.ChainingValue(left), guts.ChainingValue(right), &guts.IV, 0)
}
