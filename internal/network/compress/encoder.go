package compress

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxEncoders bounds the memory of the responses that are being compressed, about 1 MiB each. Clients choose how long those
	// take, so a response that finds none free goes out as it is.
	maxEncoders = 128
	zstdWindow  = 256 << 10
)

// codings are those that are made here, the better one first.
var codings = []string{"zstd", "gzip"}

type encoder interface {
	io.WriteCloser
	Flush() error
	Reset(io.Writer)
}

var (
	encodersInUse              atomic.Int32
	zstdEncoders, gzipEncoders sync.Pool
)

func poolOf(coding string) *sync.Pool {
	if coding == "zstd" {
		return &zstdEncoders
	}
	return &gzipEncoders
}

// takeEncoder returns nil if all are in use. Otherwise the caller resets it, and later passes it to giveBack.
func takeEncoder(coding string) encoder {
	if encodersInUse.Add(1) > maxEncoders {
		encodersInUse.Add(-1)
		return nil
	}
	if idle, isThere := poolOf(coding).Get().(encoder); isThere {
		return idle
	}
	// Neither can fail with these options.
	if coding == "zstd" {
		made, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstdWindow),
			zstd.WithLowerEncoderMem(true), zstd.WithZeroFrames(true))
		return made
	}
	made, _ := gzip.NewWriterLevel(nil, gzip.DefaultCompression)
	return made
}

func giveBack(coding string, e encoder) {
	e.Reset(io.Discard)
	poolOf(coding).Put(e)
	encodersInUse.Add(-1)
}
